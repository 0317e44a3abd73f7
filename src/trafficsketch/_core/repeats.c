#include "repeats.h"

#include <string.h>

enum { TRIED_ITEMS = 256, TRIAL_SLOT_BITS = 10, SLOT_BITS = 13 };

/* Summing a value takes about as long as adding it to this many rows of a table. */
enum { ROWS_A_SUM = 2 };

_Static_assert(BATCH_SIZE <= UINT16_MAX, "a slot must be able to name any value");

static inline size_t slot_for(uint64_t item, unsigned slot_bits) {
    return item * 0x9E3779B97F4A7C15 >> (64 - slot_bits);
}

bool is_worth_summing(const uint64_t *items, size_t size, size_t rows_to_add_to) {
    if (size < 2 * TRIED_ITEMS || rows_to_add_to <= ROWS_A_SUM)
        return false;
    uint16_t latest[1 << TRIAL_SLOT_BITS] = {0};
    size_t repeats = 0;
    for (size_t i = 1; i < TRIED_ITEMS; i++) {
        uint16_t *slot = &latest[slot_for(items[i], TRIAL_SLOT_BITS)];
        repeats += items[*slot] == items[i];
        *slot = (uint16_t)i;
    }
    return repeats * rows_to_add_to >= ROWS_A_SUM * TRIED_ITEMS;
}

/* Each value takes over the count of the latest one with its item, if a slot still names that.
 * There is no branch, since no processor could predict it. */
static void pass_counts_on(const uint64_t *items, uint64_t *counts, size_t size) {
    uint16_t latest[1 << SLOT_BITS] = {0};
    for (size_t i = 1; i < size; i++) {
        uint16_t *slot = &latest[slot_for(items[i], SLOT_BITS)];
        size_t earlier = *slot;
        uint64_t passed = counts[earlier] & -(uint64_t)(items[earlier] == items[i]);
        counts[earlier] -= passed;
        counts[i] += passed;
        *slot = (uint16_t)i;
    }
}

Values sum_repeats(Summed *room, const uint64_t *items, Values values) {
    memmove(room->counts, values.counts, values.size * sizeof(uint64_t));
    pass_counts_on(items, room->counts, values.size);
    size_t kept = 0;
    for (size_t i = 0; i < values.size; i++) {
        uint64_t count = room->counts[i];
        if (values.high)
            room->high[kept] = values.high[i];
        room->low[kept] = values.low[i];
        room->counts[kept] = count;
        kept += count != 0;
    }
    return (Values){kept, values.high ? room->high : NULL, room->low, room->counts};
}
