"""The primal-dual system of a step, and Krylov solves with it under the limits of a solve."""
