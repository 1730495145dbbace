"""Operations on records. Each takes those of a whole container, and gives new ones."""
