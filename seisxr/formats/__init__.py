"""One module or package a file format. `contract` says what each provides."""
