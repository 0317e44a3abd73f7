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

static void identify(Batch *batch, int version, const IdKeys *keys) {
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

static const uint64_t *narrow_prefixes(Batch *batch, const uint64_t *values, unsigned shift) {
    if (!shift)
        return values;
    for (size_t i = 0; i < batch->size; i++)
        batch->items[i] = values[i] >> shift;
    return batch->items;
}

static const uint64_t *ipv6_prefixes(Batch *batch, const uint64_t *high, const uint64_t *low,
                                     const Table *table) {
    unsigned shift = 128 - (unsigned)table->prefix_length;
    if (shift >= 64)
        return narrow_prefixes(batch, high, shift - 64);
    FoldKey key = table->fold;
    for (size_t i = 0; i < batch->size; i++) {
        uint128 prefix = ((uint128)high[i] << 64 | low[i]) >> (shift & 63);
        batch->items[i] = fold(&key, (uint64_t)(prefix >> 64), (uint64_t)prefix);
    }
    return batch->items;
}

static const uint64_t *items_of(Batch *batch, const Table *table) {
    if (table->field == FIELD_SOURCE_IPV6)
        return ipv6_prefixes(batch, batch->source_high, batch->source, table);
    if (table->field == FIELD_DESTINATION_IPV6)
        return ipv6_prefixes(batch, batch->destination_high, batch->destination, table);
    const uint64_t *values[FIELD_COUNT] = {
        [FIELD_SOURCE_IPV4] = batch->source,
        [FIELD_DESTINATION_IPV4] = batch->destination,
        [FIELD_SOURCE_PORT] = batch->source_port,
        [FIELD_DESTINATION_PORT] = batch->destination_port,
        [FIELD_PAIR] = batch->pair,
        [FIELD_SERVICE] = batch->service,
        [FIELD_FLOW] = batch->flow,
    };
    unsigned shift = FIELD_BITS[table->field] - (unsigned)table->prefix_length;
    return narrow_prefixes(batch, values[table->field], shift);
}

VECTORISED static void hash_row(RowKey key, uint32_t width, const uint64_t *restrict items,
                                uint32_t *restrict columns, size_t size) {
    for (size_t i = 0; i < size; i++)
        columns[i] = column_of(key, items[i], width);
}

/* A row at a time, so that the cells being hit stay in the nearest cache. */
static void add_to_table(const Table *table, Cell *restrict cells, const uint64_t *items,
                         Batch *batch) {
    const Cell *restrict counts = batch->counts;
    size_t size = batch->size;
    if (!table->depth)
        for (size_t i = 0; i < size; i++)
            add_to_cell(&cells[items[i]], counts[i]);
    for (size_t row = 0; row < table->depth; row++, cells += table->width) {
        hash_row(table->rows[row], (uint32_t)table->width, items, batch->columns, size);
#pragma GCC unroll 4
        for (size_t i = 0; i < size; i++)
            add_to_cell(&cells[batch->columns[i]], counts[i]);
    }
}

static void add_to_tug(const Tug *tug, Cell *cells, const Batch *batch) {
    uint64_t *restrict counters = (uint64_t *)(cells + tug->first_cell);
    for (size_t row = 0; row < tug->depth; row++, counters += tug->width) {
        TugKey key = tug->rows[row];
        for (size_t i = 0; i < batch->size; i++) {
            uint64_t hash = tug_hash(&key, batch->flow[i]);
            counters[tug_column(hash, (uint32_t)tug->width)] +=
                tug_sign(hash) * batch->counts[i].packets;
        }
    }
}

void add_batch(Batch *batch, int version, const Plan *plan, Cell *cells) {
    identify(batch, version, &plan->keys);
    for (size_t i = 0; i < plan->table_count; i++) {
        const Table *table = &plan->tables[i];
        if (!FIELD_VERSION[table->field] || FIELD_VERSION[table->field] == version)
            add_to_table(table, cells + table->first_cell, items_of(batch, table), batch);
    }
    add_to_tug(&plan->flows, cells, batch);
}
