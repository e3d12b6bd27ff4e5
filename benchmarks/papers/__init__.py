"""The experiments of Gilbert (1997), run again."""
