/* An entry whose flow is in the sample is added to it, exactly. Any other is let in with the
 * probability weight / threshold, and scaled up by the inverse. When the sample has twice its size,
 * it is cut: each flow draws the priority weight / u, for a random u from 0 to 1. The highest stay,
 * and the next priority is the new threshold, up to which they are scaled.
 *
 * No step changes the expected counts of any flow, so neither do all of them. */
#include "flow_sample.h"

#include <string.h>

static const uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15;
static const double LARGEST_COUNT = 0x1p62;

/* `known` has 2^this bits for each slot. */
enum { KNOWN_BITS_A_SLOT = 3 };

static unsigned slot_bits_for(size_t size) {
    return 64 - (unsigned)__builtin_clzll(4 * size - 1);
}

size_t flow_sample_memory(size_t size) {
    size_t slots = (size_t)1 << slot_bits_for(size);
    size_t a_flow = sizeof(SampledFlow) + sizeof(uint64_t) + 2 * sizeof(double) + sizeof(uint32_t);
    return 2 * size * a_flow + slots * sizeof(uint32_t) + (slots << KNOWN_BITS_A_SLOT) / 8;
}

void start_flow_sample(FlowSample *sample, size_t size, uint64_t seed, void *memory) {
    *sample = (FlowSample){.size = size, .random = seed, .slot_bits = slot_bits_for(size)};
    sample->flows = memory;
    sample->hashes = (uint64_t *)(sample->flows + 2 * size);
    sample->priorities = (double *)(sample->hashes + 2 * size);
    sample->scratch = sample->priorities + 2 * size;
    sample->staying = (uint32_t *)(sample->scratch + 2 * size);
    sample->slots = sample->staying + 2 * size;
    sample->known = (uint64_t *)(sample->slots + ((size_t)1 << sample->slot_bits));
}

static inline uint64_t next_random(FlowSample *sample) {
    sample->random += GOLDEN_RATIO;
    return mix(sample->random);
}

/* Above 0, and below 1. */
static inline double as_fraction(uint64_t random) {
    return ((double)(int64_t)(random >> 12) + 0.5) * 0x1p-52;
}

static inline double weight_of(Cell count) {
    return (double)(int64_t)count.bytes + PACKET_WEIGHT * (double)(int64_t)count.packets;
}

/* Rounds up as often as it takes to be right on average. */
static inline uint64_t rounded(double count, double chance) {
    return (uint64_t)(int64_t)(count < LARGEST_COUNT ? count + chance : LARGEST_COUNT);
}

/* For a flow that was kept with the probability weight / threshold. */
static inline void scale_up(FlowSample *sample, SampledFlow *flow, double threshold) {
    double weight = weight_of(flow->count);
    if (weight >= threshold || weight <= 0)
        return;
    double factor = threshold / weight;
    double chance = as_fraction(next_random(sample));
    double packets = (double)(int64_t)flow->count.packets * factor;
    double bytes = (double)(int64_t)flow->count.bytes * factor;
    flow->count = (Cell){rounded(packets, chance), rounded(bytes, chance)};

    /* The flow also stands for the variance of those that were not kept, hence the factor. */
    double part = packets - (double)rounded(packets, 0);
    double a_packet = threshold / packets;
    double of_rounding = part < 1 && part > 0 ? part * (1 - part) * a_packet * a_packet : 0;
    double of_this_cut = threshold * (threshold - weight);
    flow->variance = flow->variance * factor + of_this_cut + of_rounding;
}

static inline bool is_same_flow(const SampledFlow *one, const SampledFlow *other) {
    return !((one->source.high ^ other->source.high) | (one->source.low ^ other->source.low) |
             (one->destination.high ^ other->destination.high) |
             (one->destination.low ^ other->destination.low) | (one->header ^ other->header));
}

/* The slot that has the flow, or else the free one where it belongs. */
static inline uint32_t *slot_of(FlowSample *sample, const SampledFlow *flow, uint64_t hash) {
    size_t mask = ((size_t)1 << sample->slot_bits) - 1;
    for (size_t at = hash >> (64 - sample->slot_bits);; at = (at + 1) & mask) {
        uint32_t *slot = &sample->slots[at];
        if (!*slot ||
            (sample->hashes[*slot - 1] == hash && is_same_flow(&sample->flows[*slot - 1], flow)))
            return slot;
    }
}

static inline size_t known_bit(const FlowSample *sample, uint64_t hash) {
    return hash >> (64 - sample->slot_bits - KNOWN_BITS_A_SLOT);
}

static inline void append(FlowSample *sample, uint32_t *slot, SampledFlow flow, uint64_t hash) {
    size_t bit = known_bit(sample, hash);
    sample->known[bit / 64] |= (uint64_t)1 << bit % 64;
    sample->flows[sample->count] = flow;
    sample->hashes[sample->count] = hash;
    *slot = (uint32_t)++sample->count;
}

static void forget_flows(FlowSample *sample) {
    size_t slots = (size_t)1 << sample->slot_bits;
    memset(sample->slots, 0, slots * sizeof(uint32_t));
    memset(sample->known, 0, (slots << KNOWN_BITS_A_SLOT) / 8);
    sample->count = 0;
}

/* Moves the values above `pivot` to the front, without a branch, and counts them. */
static size_t partition(double *values, size_t count, double pivot) {
    size_t above = 0;
    for (size_t i = 0; i < count; i++) {
        double value = values[i];
        values[i] = values[above];
        values[above] = value;
        above += value > pivot;
    }
    return above;
}

/* The value that has `rank` others above it. The values are random, so any pivot is a good one. */
static double value_of_rank(double *values, size_t count, size_t rank) {
    for (;;) {
        double pivot = values[--count];
        size_t above = partition(values, count, pivot);
        if (above == rank)
            return pivot;
        if (above > rank) {
            count = above;
        } else {
            values += above;
            count -= above;
            rank -= above + 1;
        }
    }
}

static void cut(FlowSample *sample) {
    size_t count = sample->count;
    for (size_t i = 0; i < count; i++) {
        double priority = weight_of(sample->flows[i].count) / as_fraction(next_random(sample));
        sample->priorities[i] = sample->scratch[i] = priority;
    }
    double threshold = value_of_rank(sample->scratch, count, sample->size);
    if (threshold > sample->threshold)
        sample->threshold = threshold;

    uint32_t *staying = sample->staying;
    size_t staying_count = 0;
    for (size_t i = 0; i < count; i++) {
        staying[staying_count] = (uint32_t)i;
        staying_count += sample->priorities[i] > threshold;
    }
    forget_flows(sample);
    for (size_t i = 0; i < staying_count; i++) {
        SampledFlow flow = sample->flows[staying[i]];
        uint64_t hash = sample->hashes[staying[i]];
        scale_up(sample, &flow, threshold);
        append(sample, slot_of(sample, &flow, hash), flow, hash);
    }
}

/* An exporter that takes one packet in n has already added a variance of its own. */
static inline void add_exporters_error(FlowSample *sample, SampledFlow *flow, unsigned rate_bits) {
    double weight = weight_of(flow->count);
    double rate = (double)((int64_t)1 << rate_bits);
    double packets = (double)(int64_t)flow->count.packets;
    if (packets <= 0)
        return;
    double grain = weight / packets * (rate < packets ? rate : packets);
    flow->variance = weight * grain;
    sample->grain = grain > sample->grain ? grain : sample->grain;
}

INLINED SampledFlow flow_in(FlowSample *sample, const Batch *batch, size_t row, int version) {
    uint64_t header = batch->headers[row];
    uint64_t is_ipv6 = version == 6;
    SampledFlow flow = {
        .source = {is_ipv6 ? batch->source_high[row] : 0, batch->source[row]},
        .destination = {is_ipv6 ? batch->destination_high[row] : 0, batch->destination[row]},
        .header = (header & (((uint64_t)1 << RATE_BITS_AT) - 1)) | is_ipv6 << IPV6_AT,
        .count = batch->counts[row],
    };
    if (header >> RATE_BITS_AT)
        add_exporters_error(sample, &flow, (unsigned)(header >> RATE_BITS_AT));
    return flow;
}

/* A flow's id does not tell its packet types and directions apart. */
static inline uint64_t hash_in(const Batch *batch, size_t row) {
    uint64_t details = batch->headers[row] << (64 - RATE_BITS_AT) >> (64 - RATE_BITS_AT);
    uint64_t id = batch->flow[row] + (details >> PACKET_TYPE_AT);
    return (id ^ id >> 32) * GOLDEN_RATIO;
}

enum { PASSED_OVER = 0, LUCKY = 1, MAY_BE_KNOWN = 2 };

/* In a flood, nearly every entry is passed over. This finds the others without a branch. It gives
 * each as its row, times four, plus the reasons. */
INLINED size_t shortlist(FlowSample *sample, Batch *batch, uint32_t *restrict listed) {
    uint64_t *restrict hashes = batch->items;
    uint64_t seed = next_random(sample);
    size_t size = batch->size;
    size_t count = 0;
    double threshold = sample->threshold * 0x1p-31; /* for a random number of 31 bits */
    for (size_t row = 0; row < size; row++) {
        hashes[row] = hash_in(batch, row);
        uint64_t random = (hashes[row] ^ (seed + row * GOLDEN_RATIO)) * 0xBF58476D1CE4E5B9;
        double needed = (double)(int32_t)(random >> 33) * threshold;
        listed[row] = weight_of(batch->counts[row]) >= needed ? LUCKY : PASSED_OVER;
    }
    const uint64_t *known = sample->known;
    unsigned shift = 64 - sample->slot_bits - KNOWN_BITS_A_SLOT;
    for (size_t row = 0; row < size; row++) {
        size_t bit = hashes[row] >> shift;
        uint32_t reasons = listed[row] | (known[bit / 64] >> bit % 64 & 1) * MAY_BE_KNOWN;
        listed[count] = (uint32_t)row * 4 + reasons;
        count += reasons != PASSED_OVER;
    }
    return count;
}

/* Counting has pushed the sample out of the processor's cache. A listed entry's slot is fetched
 * first, and some entries later the flow that the slot points to. */
INLINED void fetch_ahead(const FlowSample *sample, const Batch *batch, size_t at, size_t count) {
    enum { FOR_FLOW = 6, FOR_SLOT = 12 };
    if (at + FOR_SLOT >= count)
        return;
    unsigned shift = 64 - sample->slot_bits;
    __builtin_prefetch(&sample->slots[batch->items[batch->columns[at + FOR_SLOT] / 4] >> shift]);
    uint32_t slot = sample->slots[batch->items[batch->columns[at + FOR_FLOW] / 4] >> shift];
    size_t place = slot ? slot - 1 : sample->count;
    __builtin_prefetch(&sample->hashes[place]);
    __builtin_prefetch(&sample->flows[place], 1);
}

DISPATCHED void sample_flows(FlowSample *sample, Batch *batch, int version) {
    double threshold = sample->threshold; /* as the shortlist had it */
    size_t count = shortlist(sample, batch, batch->columns);
    for (size_t i = 0; i < count; i++) {
        fetch_ahead(sample, batch, i, count);
        size_t row = batch->columns[i] / 4;
        size_t reasons = batch->columns[i] % 4;
        uint64_t hash = batch->items[row];
        SampledFlow flow = flow_in(sample, batch, row, version);
        uint32_t *slot = slot_of(sample, &flow, hash);
        /* Its flow may have come in since the shortlist, but it was only luck that listed this. */
        bool is_certain = *slot && reasons & MAY_BE_KNOWN;
        if (!is_certain && !(reasons & LUCKY))
            continue;
        if (!is_certain)
            scale_up(sample, &flow, threshold);
        if (*slot) {
            add_to_cell(&sample->flows[*slot - 1].count, flow.count);
            sample->flows[*slot - 1].variance += flow.variance;
            continue;
        }
        append(sample, slot, flow, hash);
        if (sample->count == 2 * sample->size)
            cut(sample);
    }
}

void finish_flow_sample(FlowSample *sample) {
    if (sample->count > sample->size)
        cut(sample);
}

void empty_flow_sample(FlowSample *sample) {
    if (sample->count)
        forget_flows(sample);
    sample->threshold = sample->grain = 0;
}
