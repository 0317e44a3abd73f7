#include "distinct.h"

#include <stdlib.h>
#include <string.h>

enum { SLOT_MASK = 4 * DISTINCT_SIZE - 1 };

bool distinct_fits(const DistinctPlan plans[DISTINCT_KINDS], size_t cell_count) {
    for (int kind = 0; kind < DISTINCT_KINDS; kind++) {
        size_t size = kind == DISTINCT_PAIRS ? 3 * DISTINCT_SIZE : DISTINCT_SIZE;
        if (plans[kind].first_cell > cell_count || cell_count - plans[kind].first_cell < size)
            return false;
    }
    return true;
}

static inline uint16_t *slot_of(Distinct *sample, uint64_t rank) {
    size_t at = rank >> 1 & SLOT_MASK;
    while (sample->slots[at] && sample->entries[sample->slots[at] - 1].rank != rank)
        at = (at + 1) & SLOT_MASK;
    return &sample->slots[at];
}

static int by_rank(const void *one, const void *other) {
    uint64_t a = ((const Sampled *)one)->rank, b = ((const Sampled *)other)->rank;
    return (a > b) - (a < b);
}

/* A rank with DISTINCT_SIZE of the entries up to it; there must be more, and all differ. Counting
 * for each of its bits is much faster than sorting, which mispredicts every other branch. */
DISPATCHED static uint64_t highest_kept(const Distinct *sample) {
    uint64_t ranks[2 * DISTINCT_SIZE], highest = 0;
    size_t size = sample->size;
    for (size_t i = 0; i < size; i++)
        ranks[i] = sample->entries[i].rank;
    for (uint64_t bit = (uint64_t)1 << 63; bit; bit >>= 1) {
        size_t below = 0;
        for (size_t i = 0; i < size; i++)
            below += ranks[i] < (highest | bit);
        if (below <= DISTINCT_SIZE)
            highest |= bit;
        if (below == DISTINCT_SIZE)
            break;
    }
    return highest - 1;
}

static void cut_back(Distinct *sample) {
    uint64_t highest = highest_kept(sample);
    size_t kept = 0;
    for (size_t i = 0; i < sample->size; i++) {
        sample->entries[kept] = sample->entries[i];
        kept += sample->entries[i].rank <= highest;
    }
    sample->size = kept;
    sample->excluded = ~highest;
    memset(sample->slots, 0, sizeof sample->slots);
    for (size_t i = 0; i < sample->size; i++)
        *slot_of(sample, sample->entries[i].rank) = (uint16_t)(i + 1);
}

static inline void offer(Distinct *sample, uint64_t rank, const Batch *batch, size_t row) {
    if (rank > ~sample->excluded)
        return;
    uint16_t *slot = slot_of(sample, rank);
    if (!*slot) {
        bool wide = rank & 1;
        Address source = {wide ? batch->source_high[row] : 0, batch->source[row]};
        Address destination = {wide ? batch->destination_high[row] : 0, batch->destination[row]};
        sample->entries[sample->size] = (Sampled){rank, 0, source, destination};
        *slot = (uint16_t)++sample->size;
    }
    sample->entries[*slot - 1].packets += batch->counts[row].packets;
    if (sample->size == 2 * DISTINCT_SIZE)
        cut_back(sample);
}

/* Lists the rows whose ranks are low enough. No processor could predict which those are. */
INLINED size_t list_candidates(const Distinct *sample, const uint64_t *low, const uint64_t *high,
                               bool is_ipv6, Batch *batch) {
    uint64_t *restrict ranks = batch->items;
    uint32_t *restrict rows = batch->columns;
    FoldKey key = sample->plan.key;
    uint64_t highest = ~sample->excluded;
    size_t listed = 0;
    for (size_t row = 0, size = batch->size; row < size; row++) {
        uint64_t rank = rank_of(&key, low[row], high ? high[row] : 0);
        /* The lowest bit tells 0.0.0.1 from ::1. */
        rank = (rank & ~(uint64_t)1) | is_ipv6;
        ranks[row] = rank;
        rows[listed] = (uint32_t)row;
        listed += rank <= highest;
    }
    return listed;
}

DISPATCHED void sample_batch(Distinct samples[DISTINCT_KINDS], Batch *batch, int version) {
    const uint64_t *low[DISTINCT_KINDS] = {batch->source, batch->destination, batch->flow,
                                           batch->pair};
    const uint64_t *high[DISTINCT_KINDS] = {batch->source_high, batch->destination_high};
    for (int kind = 0; kind < DISTINCT_KINDS; kind++) {
        Distinct *sample = &samples[kind];
        size_t listed = version == 6 && high[kind]
                            ? list_candidates(sample, low[kind], high[kind], true, batch)
                            : list_candidates(sample, low[kind], NULL, version == 6, batch);
        for (size_t i = 0; i < listed; i++)
            offer(sample, batch->items[batch->columns[i]], batch, batch->columns[i]);
    }
}

void write_samples(Distinct samples[DISTINCT_KINDS], Cell *cells) {
    for (int kind = 0; kind < DISTINCT_KINDS; kind++) {
        Distinct *sample = &samples[kind];
        if (sample->size > DISTINCT_SIZE)
            cut_back(sample);
        qsort(sample->entries, sample->size, sizeof(Sampled), by_rank);
        Cell *out = cells + sample->plan.first_cell;
        for (size_t i = 0; i < sample->size; i++) {
            Sampled entry = sample->entries[i];
            out[i] = (Cell){entry.rank, entry.packets};
            if (kind == DISTINCT_PAIRS) {
                out[DISTINCT_SIZE + i] = (Cell){entry.source.high, entry.source.low};
                out[2 * DISTINCT_SIZE + i] = (Cell){entry.destination.high, entry.destination.low};
            }
        }
        sample->size = sample->excluded = 0;
        memset(sample->slots, 0, sizeof sample->slots);
    }
}
