#include "flows.h"

/* Each segment of an offloaded frame repeats the headers up to the end of TCP or UDP. */
static size_t repeated_size(Cursor bytes, const Frame *frame, const Packet *packet) {
    size_t offset = frame->segment_header;
    if (!offset && packet->transport.at)
        offset = (size_t)(packet->transport.at - bytes.at);
    if (frame->segment_protocol == PROTOCOL_UDP)
        return offset + 8;
    const uint8_t *tcp = peek_at(bytes, offset, 13);
    return offset + (offset && tcp ? (tcp[12] >> 4) * 4u : 20);
}

static inline Cell on_the_wire(Cursor bytes, const Frame *frame, const Packet *packet) {
    uint64_t length = (uint64_t)frame->length + frame->stripped;
    if (!frame->segment_size)
        return (Cell){1, length};
    uint64_t headers = repeated_size(bytes, frame, packet);
    uint64_t more =
        frame->length > headers ? (frame->length - headers - 1) / frame->segment_size : 0;
    return (Cell){1 + more, length + more * (headers + frame->stripped)};
}

static inline void count_sizes(uint64_t *sizes, Cursor bytes, const Frame *frame,
                               const Packet *packet, Cell wire) {
    uint64_t last = wire.bytes;
    if (wire.packets > 1) {
        uint64_t full = repeated_size(bytes, frame, packet) + frame->stripped + frame->segment_size;
        sizes[full < SIZE_LIMIT ? full : SIZE_LIMIT - 1] += wire.packets - 1;
        last -= full * (wire.packets - 1);
    }
    sizes[last < SIZE_LIMIT ? last : SIZE_LIMIT - 1]++;
}

static inline uint64_t pack_ports(const Packet *packet) {
    return (uint64_t)packet->protocol << 32 | (uint64_t)packet->source_port << 16 |
           packet->destination_port;
}

/* Whether a flow is in the cache is too random to predict. So its entry is always written to the
 * batch's next row, and the row is kept only if the entry is leaving. */
static inline void finish_row(Batch *batch, uint64_t ports, Cell count, bool leaving) {
    size_t row = batch->size;
    batch->source_port[row] = ports >> 16;
    batch->destination_port[row] = ports >> 32 << 16 | (ports & 0xFFFF);
    batch->counts[row] = count;
    batch->size = row + (leaving & (count.packets != 0));
}

static inline void offer_ipv4(Batch *batch, const EntryIPv4 *entry, bool leaving) {
    batch->source[batch->size] = entry->addresses >> 32;
    batch->destination[batch->size] = (uint32_t)entry->addresses;
    finish_row(batch, entry->ports, entry->count, leaving);
}

static inline void offer_ipv6(Batch *batch, const EntryIPv6 *entry, bool leaving) {
    batch->source_high[batch->size] = entry->source.high;
    batch->source[batch->size] = entry->source.low;
    batch->destination_high[batch->size] = entry->destination.high;
    batch->destination[batch->size] = entry->destination.low;
    finish_row(batch, entry->ports, entry->count, leaving);
}

static inline Cell count_after(Cell cached, Cell added, bool leaving) {
    uint64_t kept = (uint64_t)leaving - 1;
    return (Cell){(cached.packets & kept) + added.packets, (cached.bytes & kept) + added.bytes};
}

static inline void cache_ipv4(Batch *batch, EntryIPv4 *entry, const EntryIPv4 *flow) {
    bool leaving = (entry->addresses ^ flow->addresses) | (entry->ports ^ flow->ports);
    offer_ipv4(batch, entry, leaving);
    *entry =
        (EntryIPv4){flow->addresses, flow->ports, count_after(entry->count, flow->count, leaving)};
}

static inline uint64_t difference(Address one, Address other) {
    return (one.high ^ other.high) | (one.low ^ other.low);
}

static inline void cache_ipv6(Batch *batch, EntryIPv6 *entry, const EntryIPv6 *flow) {
    bool leaving = difference(entry->source, flow->source) |
                   difference(entry->destination, flow->destination) | (entry->ports ^ flow->ports);
    offer_ipv6(batch, entry, leaving);
    *entry = (EntryIPv6){flow->source, flow->destination, flow->ports,
                         count_after(entry->count, flow->count, leaving)};
}

/* Only spreads flows over the cache. A collision costs an eviction and changes no result. */
static inline uint64_t scatter(uint64_t x, uint64_t y) {
    uint128 product = (uint128)(x ^ 0x9E3779B97F4A7C15) * (y ^ 0xC2B2AE3D27D4EB4F);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

/* A few parsed packets, whose cache entries are being fetched from memory meanwhile. */
enum { GROUP_SIZE = 64 };

typedef struct {
    size_t ipv4_size, ipv6_size;
    EntryIPv4 ipv4[GROUP_SIZE], *ipv4_entries[GROUP_SIZE];
    EntryIPv6 ipv6[GROUP_SIZE], *ipv6_entries[GROUP_SIZE];
} Group;

static inline void add_to_group(Group *group, FlowCache *cache, const Packet *packet, Cell wire) {
    Address source = packet->source, destination = packet->destination;
    uint64_t ports = pack_ports(packet);
    if (packet->version == 4) {
        uint64_t addresses = source.low << 32 | destination.low;
        EntryIPv4 *entry = &cache->ipv4[scatter(addresses, ports) >> (64 - CACHE_BITS)];
        __builtin_prefetch(entry, 1);
        cache->touched_ipv4[(entry - cache->ipv4) / STRETCH] = true;
        group->ipv4_entries[group->ipv4_size] = entry;
        group->ipv4[group->ipv4_size++] = (EntryIPv4){addresses, ports, wire};
    } else {
        uint64_t hash = scatter(scatter(source.high, source.low) ^ ports,
                                scatter(destination.high, destination.low));
        EntryIPv6 *entry = &cache->ipv6[hash >> (64 - CACHE_BITS)];
        __builtin_prefetch(entry, 1);
        __builtin_prefetch(&entry->count.bytes, 1);
        cache->touched_ipv6[(entry - cache->ipv6) / STRETCH] = true;
        group->ipv6_entries[group->ipv6_size] = entry;
        group->ipv6[group->ipv6_size++] = (EntryIPv6){source, destination, ports, wire};
    }
}

static void drain(FlowCache *cache, Batch *batch, int version, Cell *cells) {
    add_batch(batch, version, &cache->plan, cells);
    sample_batch(cache->samples, batch, version);
    batch->size = 0;
}

/* Leaves each batch with at least `room` free rows. */
static void make_room(FlowCache *cache, size_t room, Cell *cells) {
    if (cache->batch_ipv4.size + room > BATCH_SIZE)
        drain(cache, &cache->batch_ipv4, 4, cells);
    if (cache->batch_ipv6.size + room > BATCH_SIZE)
        drain(cache, &cache->batch_ipv6, 6, cells);
}

static void count_group(FlowCache *cache, Cursor buffer, const Frame *frames, size_t count,
                        Cell *cells, Totals *restrict totals) {
    Group group;
    Pending pending;
    pending.size = 0;
    group.ipv4_size = group.ipv6_size = 0;
    for (const Frame *frame = frames; frame < frames + count; frame++) {
        Cursor bytes = frame_bytes(buffer, frame);
        Packet packet;
        parse_packet(bytes, frame->link_type, &packet);
        Cell wire = on_the_wire(bytes, frame, &packet);
        add_to_cell(&totals->all, wire);
        if (packet.fault != FAULT_NONE)
            totals->unparsed[packet.fault] += wire.packets;
        if (packet.version) {
            add_to_cell(&totals->ip, wire);
            count_sizes((uint64_t *)(cells + cache->sizes_first_cell), bytes, frame, &packet, wire);
            add_to_group(&group, cache, &packet, wire);
            if (cache->identities.tug.depth)
                totals->unidentified += identify_frame(&cache->identities, buffer, frame, &packet,
                                                       wire.packets, &pending, cells);
        }
    }
    count_pending(&cache->identities, &pending, cells);
    for (size_t i = 0; i < group.ipv4_size; i++)
        cache_ipv4(&cache->batch_ipv4, group.ipv4_entries[i], &group.ipv4[i]);
    for (size_t i = 0; i < group.ipv6_size; i++)
        cache_ipv6(&cache->batch_ipv6, group.ipv6_entries[i], &group.ipv6[i]);
}

void count_frames(FlowCache *cache, Cursor buffer, const Frame *frames, size_t count, Cell *cells,
                  Totals *totals) {
    for (size_t first = 0; first < count; first += GROUP_SIZE) {
        make_room(cache, GROUP_SIZE, cells);
        size_t size = count - first < GROUP_SIZE ? count - first : GROUP_SIZE;
        count_group(cache, buffer, frames + first, size, cells, totals);
    }
}

void flush_flows(FlowCache *cache, Cell *cells) {
    for (size_t stretch = 0; stretch < CACHE_SIZE / STRETCH; stretch++) {
        make_room(cache, STRETCH, cells);
        size_t first = stretch * STRETCH;
        for (size_t i = first; cache->touched_ipv4[stretch] && i < first + STRETCH; i++) {
            offer_ipv4(&cache->batch_ipv4, &cache->ipv4[i], true);
            cache->ipv4[i].count = (Cell){0, 0};
        }
        for (size_t i = first; cache->touched_ipv6[stretch] && i < first + STRETCH; i++) {
            offer_ipv6(&cache->batch_ipv6, &cache->ipv6[i], true);
            cache->ipv6[i].count = (Cell){0, 0};
        }
        cache->touched_ipv4[stretch] = cache->touched_ipv6[stretch] = false;
    }
    make_room(cache, BATCH_SIZE, cells);
    write_samples(cache->samples, cells);
}
