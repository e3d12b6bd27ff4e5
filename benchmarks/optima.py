"""Known optimal objective values, keyed by (model name, grid, dim).

They hold for the models' default weights. Values are Ipopt's unless marked;
"prototype" is a NumPy prototype of the inexact Newton method, on meshes too large for Ipopt.
"""

OPTIMA: dict[tuple[str, int, int], float] = {
    ("semilinear_control", 63, 2): 1.17579212,
    ("semilinear_control", 255, 2): 1.17659200,
    ("semilinear_control", 511, 2): 1.17664407,
    ("semilinear_control", 1023, 2): 1.17666140,  # prototype
    ("semilinear_control", 15, 3): 0.52672300,
    ("semilinear_control", 31, 3): 0.53089997,
    ("semilinear_control", 47, 3): 0.53168227,
    ("semilinear_control", 63, 3): 0.53195988,  # ROL
    ("diffusion_inverse", 32, 2): 7.1477232e-5,
    ("diffusion_inverse", 64, 2): 7.1538076e-5,
    ("diffusion_inverse", 128, 2): 7.1552849e-5,  # prototype
    ("diffusion_inverse", 16, 3): 1.7383938e-5,
    ("diffusion_inverse", 24, 3): 1.7405832e-5,  # prototype
    ("bounded_semilinear", 63, 2): 1.26291812,
    ("bounded_semilinear", 255, 2): 1.26366602,
    ("bounded_semilinear", 511, 2): 1.26371549,
    ("bounded_semilinear", 15, 3): 0.59520286,
    ("bounded_semilinear", 31, 3): 0.59842669,
    ("boundary_control", 63, 2): 0.19180091,
    ("boundary_control", 127, 2): 0.19837802,
    ("boundary_control", 255, 2): 0.20170556,
    ("boundary_control", 15, 3): 0.23713575,
    ("boundary_control", 31, 3): 0.27992422,
}
