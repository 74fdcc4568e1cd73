"""Price lists as dated data: loading, checking and looking up."""
