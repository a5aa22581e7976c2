"""Tables as people save them: their cells, named columns and units. Nothing here knows a site."""
