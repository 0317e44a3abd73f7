/* Counts frames: in the totals, by size, by flow and one by one. */
#pragma once

#include "flow_record.h"
#include "flows.h"
#include "packets.h"

/* IP packets are counted by wire length, two lengths to a cell. Longer ones count as the last. */
enum { SIZE_LIMIT = 1 << 14 };

/* The order is that of the fields of Totals in traffic/summary/totals.py. */
typedef struct {
    Cell all, ip;
    uint64_t unparsed[FAULT_COUNT];
    uint64_t unidentified, exported, sampled;
} Totals;

/* All that has been counted and is not in the cells yet. */
typedef struct {
    Flows flows;
    Packets packets;
    size_t sizes_first_cell;
    bool is_stirred;     /* whether the flow sample has had the time of the first frame */
    Packets nat_packets; /* in use if `packets` points to it */
} Counter;

/* `tunnels` has a bit for each Tunnel to open. */
void count_frames(Counter *counter, Cursor buffer, const Frame *frames, size_t count,
                  unsigned tunnels, Cell *cells, Totals *totals);

void count_records(Counter *counter, const Record *records, size_t count, Cell *cells,
                   Totals *totals);

/* The flow sample is left for the caller to read, and to empty. */
void flush_counter(Counter *counter, Cell *cells);
