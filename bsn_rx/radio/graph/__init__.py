"""GNU Radio blocks over the front-end kernels. Importing a module here needs GNU Radio."""
