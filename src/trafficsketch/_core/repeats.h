/* Sums the values of a batch that a table would take for the same item, before they are hashed.
 *
 * In a flood every flow is new, but most have the same victim, port or prefix. The sketches are
 * linear, so the result is the same however many of the repeats are found. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Just off a power of two, or a batch's arrays would all compete for the same cache lines. */
enum { BATCH_SIZE = 16384 + 40 };

/* One field of a batch. Only an IPv6 address has a high word. No count is zero. */
typedef struct {
    size_t size;
    const uint64_t *high, *low, *counts;
} Values;

typedef struct {
    uint64_t high[BATCH_SIZE], low[BATCH_SIZE], counts[BATCH_SIZE];
} Summed;

/* Judges by the first few items whether summing would save more than it costs. */
bool is_worth_summing(const uint64_t *items, size_t size, size_t rows_to_add_to);

/* The result lies in `room`, where the values may be already. */
Values sum_repeats(Summed *room, const uint64_t *items, Values values);
