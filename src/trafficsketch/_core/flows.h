/* Counts frames. A flow's packets are summed in a small cache before any table is touched;
 * the sketches are linear, so the result is the same whatever the cache holds or evicts. */
#pragma once

#include "distinct.h"
#include "identity.h"

enum { CACHE_BITS = 16, CACHE_SIZE = 1 << CACHE_BITS, STRETCH = 64 };

/* IP packets are counted by wire length, two lengths to a cell. Longer ones count as the last. */
enum { SIZE_LIMIT = 1 << 14 };

/* The order is that of the fields of Totals in traffic/totals.py. */
typedef struct {
    Cell all, ip;
    uint64_t unparsed[FAULT_COUNT];
    uint64_t unidentified;
} Totals;

/* An entry without packets is free. */
typedef struct {
    uint64_t addresses, ports;
    Cell count;
} EntryIPv4;

typedef struct {
    Address source, destination;
    uint64_t ports;
    Cell count;
} EntryIPv6;

typedef struct {
    EntryIPv4 ipv4[CACHE_SIZE];
    EntryIPv6 ipv6[CACHE_SIZE];
    /* Whether a stretch of entries may have one in use. It keeps a flush cheap when
     * a window had few packets. */
    bool touched_ipv4[CACHE_SIZE / STRETCH], touched_ipv6[CACHE_SIZE / STRETCH];
    Batch batch_ipv4, batch_ipv6;
    Plan plan;
    Identities identities;
    Distinct samples[DISTINCT_KINDS];
    size_t sizes_first_cell;
} FlowCache;

void count_frames(FlowCache *cache, Cursor buffer, const Frame *frames, size_t count, Cell *cells,
                  Totals *totals);

/* Moves all that the cache still holds into the cells. */
void flush_flows(FlowCache *cache, Cell *cells);
