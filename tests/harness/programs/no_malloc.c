/* A library that loads, but is no allocator. */
int not_an_allocator = 1;
