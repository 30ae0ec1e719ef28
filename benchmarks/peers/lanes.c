/* The quadratic landscape in SIMD lanes: 256 points at a time, four steps for each pass over them. */
#include <math.h>

enum { LANES = 256, STRIDE = 4 };

/* out holds q_max, q_res, dissipation and the defect, each for all points. steps is a multiple of STRIDE. */
void quadratic(const double *restrict ell, long steps, const double *restrict rho, const double *restrict k,
               long points, double *restrict out)
{
    for (long first = 0; first < points; first += LANES) {
        const long count = points - first < LANES ? points - first : LANES;
        /* In forces, g = kq, so that k is needed only at the end. */
        _Alignas(64) double r[LANES] = {0}, g[LANES] = {0}, top[LANES] = {0}, path[LANES] = {0}, sq[LANES] = {0};
        for (long i = 0; i < count; i++)
            r[i] = rho[first + i];
        for (long n = 1; n <= steps; n += STRIDE)
            for (long i = 0; i < LANES; i++) {
                double now = g[i], most = top[i], travelled = path[i], squares = sq[i];
                for (long s = 0; s < STRIDE; s++) {
                    const double low = ell[n + s] - r[i], high = ell[n + s] + r[i];
                    double next = now > low ? now : low;
                    next = next < high ? next : high;
                    travelled += fabs(next - now);
                    squares += (next - now) * (next - now);
                    most = most > next ? most : next;
                    now = next;
                }
                g[i] = now, top[i] = most, path[i] = travelled, sq[i] = squares;
            }
        for (long i = 0, p = first; i < count; i++, p++) {
            out[p] = top[i] / k[p];
            out[points + p] = g[i] / k[p];
            out[2 * points + p] = r[i] * path[i] / k[p];
            out[3 * points + p] = 0.5 * sq[i] / k[p];
        }
    }
}
