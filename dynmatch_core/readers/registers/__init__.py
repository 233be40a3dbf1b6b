"""A register's two tables on disk: `reading` reads them, and `writing` writes them."""
