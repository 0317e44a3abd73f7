#include "packets.h"

enum { RENEW_LEAST_RANK_EVERY = 1 << 14, COUNTERS_AT_ONCE = 64 };

bool identities_fit(const Identities *plan, size_t cell_count) {
    uint64_t size = plan->sample_size, width = plan->tug.width;
    return tug_fits(&plan->tug, cell_count) && plan->tug.depth <= 1 &&
           width <= MAX_PACKET_COUNTERS && width % COUNTERS_AT_ONCE == 0 && size &&
           !(size & (size - 1)) && plan->sample_first_cell < cell_count &&
           size < cell_count - plan->sample_first_cell;
}

uint64_t add_segments(Packets *packets, Cursor buffer, const Frame *frame, const Packet *packet,
                      uint64_t segments, Cell *cells) {
    Cursor bytes = frame_bytes(buffer, frame), transport = transport_in_reach(packet);
    size_t offset = (size_t)(transport.at - bytes.at);
    bool is_tcp = packet->protocol == PROTOCOL_TCP;
    const uint8_t *header = peek(&transport, is_tcp ? TCP_SIZE : UDP_SIZE);
    /* In a closed tunnel, each segment gets inner headers that are not worth working out. */
    if (!header || packet->protocol != frame->segment_protocol ||
        (frame->segment_header && frame->segment_header != offset))
        return segments;
    size_t header_size = is_tcp ? (header[12] >> 4) * 4u : UDP_SIZE;
    Pending *pending = packet->version == 4 ? &packets->ipv4 : &packets->ipv6;
    for (uint64_t i = 0; i < segments; i++) {
        size_t start = i * frame->segment_size;
        size_t size = smaller(frame->length - offset - header_size - start, frame->segment_size);
        Cursor own = transport;
        if (!is_tcp) {
            /* A datagram's own payload, with the 8 bytes before it in its header's place. */
            limit(&own, smaller(UDP_SIZE + size, 40));
            own.at = peek_at(bytes, offset + start, own.left);
            if (!own.at)
                return segments - i;
        }
        size_t row =
            add_pending(pending, buffer, packet, own, (uint32_t)(header_size + size), frame->time);
        uint32_t sequence = __builtin_bswap32(be32(header + 4) + (uint32_t)start);
        pending->transport[0][row] = le32(header) | (uint64_t)sequence << 32;
        if (row == PENDING_SIZE - 1)
            count_pending(packets, pending, cells);
    }
    return 0;
}

/* A slot keeps the packet with the highest hash, and when it first came. The time is stored as
 * -1 - time once the packet has come again, since its copies cannot be told apart. */
static inline void sample(Cell *slot, uint64_t rank, int64_t time) {
    if (rank < slot->packets)
        return;
    if (rank == slot->packets) {
        int64_t stored = (int64_t)slot->bytes, first = stored < 0 ? ~stored : stored;
        time = ~(first < time ? first : time);
    }
    *slot = (Cell){rank, (uint64_t)time};
}

static uint64_t least_rank_of(const Cell *slots, size_t size) {
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < size; i++)
        least = slots[i].packets < least ? slots[i].packets : least;
    return least;
}

INLINED void count_ids(Packets *packets, Pending *pending, int version, Cell *cells) {
    const Identities *plan = &packets->plan;
    uint64_t *wide = (uint64_t *)(cells + plan->tug.first_cell), ids[PENDING_SIZE],
             hashes[PENDING_SIZE];
    Cell *slots = cells + plan->sample_first_cell;
    size_t size = pending->size;
    uint64_t least_rank = packets->least_rank;
    uint32_t width = (uint32_t)plan->tug.width;
    uint32_t largest = identify_pending(plan->keys, pending, version, ids);
    packets->largest = largest > packets->largest ? largest : packets->largest;
    tug_hashes(plan->tug.rows[0], ids, hashes, size);
    /* A live point sleeps between its batches, and the counters leave the cache meanwhile. */
    for (size_t i = 0; i < size; i++)
        __builtin_prefetch(&packets->counters[tug_column(hashes[i], width)], 1);
    for (size_t i = 0; i < size; i++) {
        uint64_t hash = hashes[i];
        size_t column = tug_column(hash, width);
        int8_t *narrow = &packets->counters[column];
        if (!LIKELY(!__builtin_add_overflow(*narrow, (int8_t)tug_sign(hash), narrow)))
            wide[column] += 256 * tug_sign(hash);
        if (!LIKELY(hash + 1 < least_rank))
            sample(&slots[hash >> 1 & (plan->sample_size - 1)], hash + 1, pending->times[i]);
    }
    packets->counted += size;
    if (packets->counted % RENEW_LEAST_RANK_EVERY < size)
        packets->least_rank = least_rank_of(slots, plan->sample_size);
}

DISPATCHED void count_pending(Packets *packets, Pending *pending, Cell *cells) {
    int version = pending == &packets->ipv4 ? 4 : 6;
    count_ids(packets, pending, version, cells);
    if (packets->nat) {
        leave_out_translated(pending, version);
        count_ids(packets->nat, pending, version, cells);
    }
    pending->size = 0;
}

static void widen_counters(Packets *packets, Cell *cells) {
    const Identities *plan = &packets->plan;
    if (!packets->counted)
        return;
    uint64_t *wide = (uint64_t *)(cells + plan->tug.first_cell);
    for (size_t first = 0; first < plan->tug.width; first += COUNTERS_AT_ONCE) {
        int8_t *narrow = packets->counters + first, any = 0;
        for (size_t i = 0; i < COUNTERS_AT_ONCE; i++)
            any |= narrow[i];
        if (!any)
            continue;
        for (size_t i = 0; i < COUNTERS_AT_ONCE; i++)
            wide[first + i] += (uint64_t)narrow[i];
        memset(narrow, 0, COUNTERS_AT_ONCE);
    }
    cells[plan->sample_first_cell + plan->sample_size].packets = packets->largest;
    packets->largest = packets->counted = packets->least_rank = 0;
}

void flush_packets(Packets *packets, Cell *cells) {
    count_pending(packets, &packets->ipv4, cells);
    count_pending(packets, &packets->ipv6, cells);
    widen_counters(packets, cells);
    if (packets->nat)
        widen_counters(packets->nat, cells);
}
