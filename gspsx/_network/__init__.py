"""Networks: fixed sites that are observed again and again, under Stage I's own sparse precision."""
