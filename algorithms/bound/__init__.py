"""The certified lower bound on total power, from Lagrangian duals. May import up to `paper`."""
