"""What files and data frames share when they hold a bank: its columns, and the rules for rows."""
