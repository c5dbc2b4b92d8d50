"""One factorisation that several workers share, each with a subtree of the nested dissection."""
