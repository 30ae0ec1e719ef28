"""The viscous flow of one mark with no step error, on any landscape and under any protocol."""
