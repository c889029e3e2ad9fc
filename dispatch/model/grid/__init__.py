"""The power grid on each path of the error: its topology, AC or DC power flow, and limits."""
