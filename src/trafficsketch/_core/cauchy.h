/* Adds matrix entries to tables of Cauchy sums: a thousand variates each, too many for NumPy. */
#pragma once

#include <stddef.h>

#include "hash.h"

/* A variate of 1 in fixed point, which keeps the sums exactly linear. */
enum { CAUCHY_SCALE = 1024 };

/* One table. `items` pick the cells, and `entries`, which are well mixed, fix the variates. */
void add_cauchy(RowKey key, const uint64_t *items, const uint64_t *entries, const uint64_t *counts,
                size_t size, uint64_t *cells, uint32_t width);
