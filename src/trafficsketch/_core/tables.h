/* Adds batches of flows to a summary's tables. */
#pragma once

#include "hash.h"
#include "packet.h"
#include "repeats.h"

enum { MAX_DEPTH = 16 };

/* Side by side, so that one memory access serves both units. */
typedef struct {
    uint64_t packets, bytes;
} Cell;

static inline void add_to_cell(Cell *cell, Cell count) {
    *cell = (Cell){cell->packets + count.packets, cell->bytes + count.bytes};
}

/* What a table counts. The order is that of Field in __init__.py. */
typedef enum {
    FIELD_SOURCE_IPV4,
    FIELD_DESTINATION_IPV4,
    FIELD_SOURCE_IPV6,
    FIELD_DESTINATION_IPV6,
    FIELD_SOURCE_PORT,
    FIELD_DESTINATION_PORT,
    FIELD_PAIR,
    FIELD_SERVICE,
    FIELD_FLOW,
    FIELD_COUNT,
} Field;

/* One CountMin, or one level of a tree. Mirrors TABLE in __init__.py. */
typedef struct {
    uint64_t field;
    uint64_t prefix_length; /* how many leading bits of the field make the item */
    uint64_t first_cell;
    uint64_t width;
    uint64_t depth; /* 0 for an exact level, which the item indexes directly */
    FoldKey fold;   /* for prefixes of more than 64 bits */
    RowKey rows[MAX_DEPTH];
} Table;

typedef struct {
    FoldKey address, pair_ipv4, pair_ipv6, service, flow;
} IdKeys;

/* A tug-of-war sketch, with two counters to a cell. Mirrors TUG in __init__.py. */
typedef struct {
    uint64_t first_cell, width, depth;
    TugKey rows[MAX_DEPTH];
} Tug;

typedef struct {
    Tug flows;
    const Table *tables;
    size_t table_count;
    IdKeys keys;
} Plan;

/* Counts first go into cells of half the size, with the packets in the bits above the bytes. A row
 * of those fits the nearest cache. They are moved to the real cells before either can overflow. */
enum { NARROW_BYTES_BITS = 37 };

typedef struct {
    uint64_t *cells;
    Cell total;
    bool used[2]; /* by IPv4 and by IPv6 */
} Narrow;

/* Flows of one IP version. A port has its protocol in the bits above it. */
typedef struct {
    size_t size;
    Cell counts[BATCH_SIZE];
    uint64_t source_high[BATCH_SIZE], source[BATCH_SIZE];
    uint64_t destination_high[BATCH_SIZE], destination[BATCH_SIZE];
    uint64_t source_port[BATCH_SIZE], destination_port[BATCH_SIZE];
    uint64_t headers[BATCH_SIZE]; /* as in the cache */
    uint64_t pair[BATCH_SIZE], service[BATCH_SIZE], flow[BATCH_SIZE];
    uint64_t narrow_counts[BATCH_SIZE];
    uint64_t items[BATCH_SIZE];
    uint32_t columns[BATCH_SIZE];
    Summed summed;
} Batch;

/* Whether no item can take an update outside `cell_count` cells. */
bool table_fits(const Table *table, size_t cell_count);

bool tug_fits(const Tug *tug, size_t cell_count);

/* Adds the batch to every table that counts its IP version, and works out its ids. */
void add_batch(Batch *batch, int version, const Plan *plan, Narrow *narrow, Cell *cells);

void widen_cells(const Plan *plan, Narrow *narrow, Cell *cells);
