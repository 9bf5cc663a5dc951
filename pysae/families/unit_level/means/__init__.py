"""Domain means under the nested-error model of Battese, Harter and Fuller."""
