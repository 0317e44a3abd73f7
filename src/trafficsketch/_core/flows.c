#include "flows.h"

/* Each segment of an offloaded frame repeats the headers up to the end of TCP or UDP. */
static size_t repeated_size(Cursor bytes, const Frame *frame, const Packet *packet) {
    size_t offset = frame->segment_header;
    if (!offset && packet->transport)
        offset = (size_t)(packet->transport - bytes.at);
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

static inline uint64_t pack_ports(const Packet *packet) {
    return (uint64_t)packet->protocol << 32 | (uint64_t)packet->source_port << 16 |
           packet->destination_port;
}

static inline void finish_row(FlowCache *cache, Batch *batch, int version, uint64_t ports,
                              Cell count, Cell *cells) {
    batch->source_port[batch->size] = ports >> 16;
    batch->destination_port[batch->size] = ports >> 32 << 16 | (ports & 0xFFFF);
    batch->counts[batch->size] = count;
    if (++batch->size == BATCH_SIZE)
        drain_batch(batch, version, &cache->plan, cells);
}

static inline void evict_ipv4(FlowCache *cache, EntryIPv4 *entry, Cell *cells) {
    if (!entry->count.packets)
        return;
    Batch *batch = &cache->batch_ipv4;
    batch->source[batch->size] = entry->addresses >> 32;
    batch->destination[batch->size] = (uint32_t)entry->addresses;
    finish_row(cache, batch, 4, entry->ports, entry->count, cells);
    entry->count = (Cell){0, 0};
}

static inline void evict_ipv6(FlowCache *cache, EntryIPv6 *entry, Cell *cells) {
    if (!entry->count.packets)
        return;
    Batch *batch = &cache->batch_ipv6;
    batch->source_high[batch->size] = entry->source.high;
    batch->source[batch->size] = entry->source.low;
    batch->destination_high[batch->size] = entry->destination.high;
    batch->destination[batch->size] = entry->destination.low;
    finish_row(cache, batch, 6, entry->ports, entry->count, cells);
    entry->count = (Cell){0, 0};
}

/* Only spreads flows over the cache. A collision costs an eviction and changes no result. */
static inline uint64_t scatter(uint64_t x, uint64_t y) {
    uint128 product = (uint128)(x ^ 0x9E3779B97F4A7C15) * (y ^ 0xC2B2AE3D27D4EB4F);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

static inline Cell *cached_ipv4(FlowCache *cache, const Packet *packet, Cell *cells) {
    uint64_t addresses = packet->source.low << 32 | packet->destination.low;
    uint64_t ports = pack_ports(packet);
    EntryIPv4 *entry = &cache->ipv4[scatter(addresses, ports) >> (64 - CACHE_BITS)];
    if ((entry->addresses ^ addresses) | (entry->ports ^ ports)) {
        evict_ipv4(cache, entry, cells);
        entry->addresses = addresses;
        entry->ports = ports;
    }
    return &entry->count;
}

static inline uint64_t difference(Address one, Address other) {
    return (one.high ^ other.high) | (one.low ^ other.low);
}

static inline Cell *cached_ipv6(FlowCache *cache, const Packet *packet, Cell *cells) {
    Address source = packet->source, destination = packet->destination;
    uint64_t ports = pack_ports(packet);
    uint64_t hash = scatter(scatter(source.high, source.low) ^ ports,
                            scatter(destination.high, destination.low));
    EntryIPv6 *entry = &cache->ipv6[hash >> (64 - CACHE_BITS)];
    if (difference(entry->source, source) | difference(entry->destination, destination) |
        (entry->ports ^ ports)) {
        evict_ipv6(cache, entry, cells);
        *entry = (EntryIPv6){source, destination, ports, {0, 0}};
    }
    return &entry->count;
}

void count_frames(FlowCache *cache, Cursor buffer, const Frame *frames, size_t count, Cell *cells,
                  Totals *totals) {
    for (const Frame *frame = frames; frame < frames + count; frame++) {
        Cursor bytes = frame_bytes(buffer, frame);
        Packet packet;
        parse_packet(bytes, frame->link_type, &packet);
        Cell wire = on_the_wire(bytes, frame, &packet);
        add_to_cell(&totals->all, wire);
        if (packet.fault != FAULT_NONE)
            totals->unparsed[packet.fault] += wire.packets;
        if (!packet.version)
            continue;
        add_to_cell(&totals->ip, wire);
        add_to_cell(packet.version == 4 ? cached_ipv4(cache, &packet, cells)
                                        : cached_ipv6(cache, &packet, cells),
                    wire);
    }
}

void flush_flows(FlowCache *cache, Cell *cells) {
    for (size_t i = 0; i < CACHE_SIZE; i++) {
        evict_ipv4(cache, &cache->ipv4[i], cells);
        evict_ipv6(cache, &cache->ipv6[i], cells);
    }
    drain_batch(&cache->batch_ipv4, 4, &cache->plan, cells);
    drain_batch(&cache->batch_ipv6, 6, &cache->plan, cells);
}
