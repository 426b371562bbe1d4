"""Dynamic conditional correlation (Engle, 2002; Cappiello, Engle and Sheppard, 2006)."""
