"""The certified lower bound on total power, from Lagrangian duals."""
