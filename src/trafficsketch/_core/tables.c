#include "tables.h"

static const unsigned FIELD_BITS[FIELD_COUNT] = {32, 32, 128, 128, 24, 24, 64, 64, 64};
static const int FIELD_VERSION[FIELD_COUNT] = {4, 4, 6, 6};

bool table_fits(const Table *table, size_t cell_count) {
    if (table->field >= FIELD_COUNT || table->depth > MAX_DEPTH || !table->width ||
        table->width > UINT32_MAX || !table->prefix_length ||
        table->prefix_length > FIELD_BITS[table->field] || table->first_cell > cell_count)
        return false;
    size_t room = cell_count - table->first_cell;
    if (table->depth)
        return table->depth * table->width <= room;
    return table->prefix_length < 32 && (uint64_t)1 << table->prefix_length <= room;
}

bool tug_fits(const Tug *tug, size_t cell_count) {
    return tug->width && tug->width <= UINT32_MAX && tug->depth <= MAX_DEPTH &&
           tug->first_cell <= cell_count &&
           tug->depth * tug->width <= 2 * (cell_count - tug->first_cell);
}

INLINED void identify(Batch *batch, int version, const IdKeys *keys) {
    for (size_t i = 0; i < batch->size; i++) {
        uint64_t source = batch->source[i], destination = batch->destination[i];
        if (version == 6) {
            source = fold(&keys->address, batch->source_high[i], source);
            destination = fold(&keys->address, batch->destination_high[i], destination);
        }
        uint64_t pair =
            fold(version == 6 ? &keys->pair_ipv6 : &keys->pair_ipv4, source, destination);
        uint64_t service = fold(&keys->service, pair, batch->destination_port[i]);
        batch->pair[i] = pair;
        batch->service[i] = service;
        batch->flow[i] = fold(&keys->flow, service, batch->source_port[i]);
    }
}

INLINED Values values_of(const Batch *batch, Field field) {
    const uint64_t *high[FIELD_COUNT] = {
        [FIELD_SOURCE_IPV6] = batch->source_high,
        [FIELD_DESTINATION_IPV6] = batch->destination_high,
    };
    const uint64_t *low[FIELD_COUNT] = {
        [FIELD_SOURCE_IPV4] = batch->source,
        [FIELD_DESTINATION_IPV4] = batch->destination,
        [FIELD_SOURCE_IPV6] = batch->source,
        [FIELD_DESTINATION_IPV6] = batch->destination,
        [FIELD_SOURCE_PORT] = batch->source_port,
        [FIELD_DESTINATION_PORT] = batch->destination_port,
        [FIELD_PAIR] = batch->pair,
        [FIELD_SERVICE] = batch->service,
        [FIELD_FLOW] = batch->flow,
    };
    return (Values){batch->size, high[field], low[field], batch->narrow_counts};
}

/* For prefixes of 65 to 128 bits, which are `shift` bits short of an address. */
DISPATCHED static void fold_prefixes(FoldKey key, Values values, unsigned shift,
                                     uint64_t *restrict items) {
    for (size_t i = 0; i < values.size; i++) {
        uint64_t high = values.high[i];
        /* In two steps, since a shift by 64 bits is not defined. */
        uint64_t low = values.low[i] >> shift | high << 1 << (63 - shift);
        items[i] = fold(&key, high >> shift, low);
    }
}

/* Gives the table's item for each value. They are in `room`, unless they are the values. */
INLINED const uint64_t *items_of(const Table *table, Values values, uint64_t *restrict room) {
    unsigned shift = FIELD_BITS[table->field] - (unsigned)table->prefix_length;
    if (values.high && shift < 64) {
        fold_prefixes(table->fold, values, shift, room);
        return room;
    }
    const uint64_t *words = values.high ? values.high : values.low;
    if (shift % 64 == 0)
        return words;
    for (size_t i = 0; i < values.size; i++)
        room[i] = words[i] >> shift % 64;
    return room;
}

static bool counts_version(const Table *table, int version) {
    return !FIELD_VERSION[table->field] || FIELD_VERSION[table->field] == version;
}

static bool fits_narrow(Cell count) {
    return !(count.packets >> (64 - NARROW_BYTES_BITS) | count.bytes >> NARROW_BYTES_BITS);
}

void widen_cells(const Plan *plan, Narrow *narrow, Cell *cells) {
    for (const Table *table = plan->tables; table < plan->tables + plan->table_count; table++) {
        if (!(narrow->used[0] && counts_version(table, 4)) &&
            !(narrow->used[1] && counts_version(table, 6)))
            continue;
        size_t size = table->depth ? table->depth * table->width : 1u << table->prefix_length;
        uint64_t *from = narrow->cells + table->first_cell;
        Cell *to = cells + table->first_cell;
        for (size_t first = 0; first < size; first += 16) {
            size_t end = first + 16 < size ? first + 16 : size;
            uint64_t any = 0;
            for (size_t i = first; i < end; i++)
                any |= from[i];
            for (size_t i = first; any && i < end; i++) {
                uint64_t bytes = from[i] & (((uint64_t)1 << NARROW_BYTES_BITS) - 1);
                add_to_cell(&to[i], (Cell){from[i] >> NARROW_BYTES_BITS, bytes});
                from[i] = 0;
            }
        }
    }
    *narrow = (Narrow){.cells = narrow->cells};
}

/* Whether the batch can go into the narrow cells, which are made ready for it. */
INLINED bool narrow_down(Batch *batch, int version, const Plan *plan, Narrow *narrow, Cell *cells) {
    Cell sum = {0, 0}, bits = {0, 0};
    for (size_t i = 0; i < batch->size; i++) {
        Cell count = batch->counts[i];
        batch->narrow_counts[i] = count.packets << NARROW_BYTES_BITS | count.bytes;
        add_to_cell(&sum, count);
        bits = (Cell){bits.packets | count.packets, bits.bytes | count.bytes};
    }
    if (!fits_narrow(bits) || !fits_narrow(sum))
        return false;
    if (!fits_narrow((Cell){narrow->total.packets + sum.packets, narrow->total.bytes + sum.bytes}))
        widen_cells(plan, narrow, cells);
    add_to_cell(&narrow->total, sum);
    narrow->used[version == 6] = true;
    return true;
}

/* With a width that is a power of two, a column is just the top bits of its hash. An item of up to
 * 32 bits also has no upper half to add. Two rows at a time halve the reading of the batch, and
 * more would not stay in the nearest cache. */
DISPATCHED static void add_to_two_rows(const Table *table, size_t row,
                                       const uint64_t *restrict items, Values values,
                                       uint64_t *restrict counters) {
    unsigned shift = 64 - (unsigned)__builtin_ctzll(table->width);
    RowKey key = table->rows[row];
    RowKey next_key = table->rows[row + 1];
    uint64_t *restrict next_counters = counters + table->width;
    if (table->prefix_length <= 32) {
        uint64_t offset = key.a * key.b + key.c;
        uint64_t next_offset = next_key.a * next_key.b + next_key.c;
#pragma GCC unroll 4
        for (size_t i = 0; i < values.size; i++) {
            uint64_t count = values.counts[i];
            counters[(key.a * items[i] + offset) >> shift] += count;
            next_counters[(next_key.a * items[i] + next_offset) >> shift] += count;
        }
        return;
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < values.size; i++) {
        uint64_t count = values.counts[i];
        counters[row_hash(key, items[i]) >> shift] += count;
        next_counters[row_hash(next_key, items[i]) >> shift] += count;
    }
}

/* If a batch will hit most of these counters, they come faster in order than at random. */
INLINED void fetch_counters(const uint64_t *counters, size_t count, Values values) {
    enum { COUNTERS_A_LINE = 8 };
    for (size_t i = 0; values.size >= count / 2 && i < count; i += COUNTERS_A_LINE)
        __builtin_prefetch(counters + i, 1);
}

/* A row or two at a time, so that the cells being hit stay in the nearest cache. */
INLINED void add_to_narrow(const Table *table, const uint64_t *items, Values values,
                           uint32_t *restrict columns, uint64_t *narrow) {
    uint64_t *restrict counters = narrow + table->first_cell;
    size_t width = table->width;
    for (size_t i = 0; !table->depth && i < values.size; i++)
        counters[items[i]] += values.counts[i];
    size_t row = 0;
    if (width > 1 && !(width & (width - 1)) && !multiplies_vectors()) {
        for (; row + 2 <= table->depth; row += 2, counters += 2 * width) {
            fetch_counters(counters, 2 * width, values);
            add_to_two_rows(table, row, items, values, counters);
        }
    }
    for (; row < table->depth; row++, counters += width) {
        columns_of(table->rows[row], (uint32_t)width, items, columns, values.size);
#pragma GCC unroll 8
        for (size_t i = 0; i < values.size; i++)
            counters[columns[i]] += values.counts[i];
    }
}

/* For the rare batch whose counts are too large for the narrow cells. */
static void add_to_wide(const Table *table, Batch *batch, Cell *cells) {
    const uint64_t *items = items_of(table, values_of(batch, table->field), batch->items);
    cells += table->first_cell;
    for (size_t i = 0; !table->depth && i < batch->size; i++)
        add_to_cell(&cells[items[i]], batch->counts[i]);
    for (size_t row = 0; row < table->depth; row++, cells += table->width)
        for (size_t i = 0; i < batch->size; i++)
            add_to_cell(&cells[column_of(table->rows[row], items[i], (uint32_t)table->width)],
                        batch->counts[i]);
}

static bool is_level_above(const Table *table, const Table *below) {
    return table->field == below->field && table->prefix_length <= below->prefix_length;
}

/* Works up a tree from its leaves, since what has been summed for one level serves all above it. */
INLINED void add_to_tree(const Table *top, const Table *leaves, Batch *batch, uint64_t *narrow) {
    Values values = values_of(batch, leaves->field);
    size_t rows_left = 0;
    for (const Table *table = top; table <= leaves; table++)
        rows_left += table->depth;
    for (size_t level = (size_t)(leaves - top) + 1; level--; rows_left -= top[level].depth) {
        const uint64_t *items = items_of(&top[level], values, batch->items);
        if (is_worth_summing(items, values.size, rows_left)) {
            values = sum_repeats(&batch->summed, items, values);
            items = items_of(&top[level], values, batch->items);
        }
        add_to_narrow(&top[level], items, values, batch->columns, narrow);
    }
}

INLINED void add_to_tug(const Tug *tug, Cell *cells, Batch *batch) {
    uint64_t *restrict counters = (uint64_t *)(cells + tug->first_cell), *hashes = batch->items;
    size_t size = batch->size;
    uint32_t width = (uint32_t)tug->width;
    for (size_t row = 0; row < tug->depth; row++, counters += width) {
        tug_hashes(tug->rows[row], batch->flow, hashes, size);
        for (size_t i = 0; i < size; i++)
            counters[tug_column(hashes[i], width)] +=
                tug_sign(hashes[i]) * batch->counts[i].packets;
    }
}

DISPATCHED void add_batch(Batch *batch, int version, const Plan *plan, Narrow *narrow,
                          Cell *cells) {
    identify(batch, version, &plan->keys);
    bool is_narrow = narrow_down(batch, version, plan, narrow, cells);
    const Table *top = plan->tables, *end = plan->tables + plan->table_count;
    for (const Table *table = plan->tables; table < end; table++) {
        if (is_narrow && table + 1 < end && is_level_above(table, table + 1))
            continue;
        if (counts_version(table, version) && is_narrow)
            add_to_tree(top, table, batch, narrow->cells);
        else if (counts_version(table, version))
            add_to_wide(table, batch, cells);
        top = table + 1;
    }
    add_to_tug(&plan->flows, cells, batch);
}
