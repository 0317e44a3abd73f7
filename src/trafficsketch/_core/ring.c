#include "ring.h"

#ifdef __linux__

#include <linux/if_packet.h>
#include <linux/virtio_net.h>
#include <net/if_arp.h>
#include <string.h>

#include "packet.h"

/* Older kernel headers lack the name. */
enum { GSO_UDP_SEGMENTS = 5 };

/* What the kernel puts before each frame. */
typedef struct {
    struct tpacket3_hdr packet;
    struct sockaddr_ll link;
} Slot;

_Static_assert(sizeof(Slot) == TPACKET3_HDRLEN, "Slot must match the kernel's layout");

static struct tpacket_hdr_v1 *block_header(Ring ring, size_t index) {
    return &((struct tpacket_block_desc *)(ring.memory + index * ring.block_size))->hdr.bh1;
}

static void describe_offload(const uint8_t *bytes, uint32_t skipped, Frame *frame) {
    struct virtio_net_hdr offload;
    memcpy(&offload, bytes, sizeof offload);
    unsigned type = offload.gso_type & ~VIRTIO_NET_HDR_GSO_ECN;
    if (type == VIRTIO_NET_HDR_GSO_TCPV4 || type == VIRTIO_NET_HDR_GSO_TCPV6)
        frame->segment_protocol = PROTOCOL_TCP;
    else if (type == GSO_UDP_SEGMENTS)
        frame->segment_protocol = PROTOCOL_UDP;
    else
        return;
    frame->segment_size = offload.gso_size;
    /* In a tunnel, this is the only pointer to the inner header that gets segmented. */
    if (offload.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM && offload.csum_start > skipped)
        frame->segment_header = (uint16_t)(offload.csum_start - skipped);
}

static Frame describe(Cursor bytes, size_t offset, const Slot *slot) {
    const struct tpacket3_hdr *packet = &slot->packet;
    Frame frame = {
        .time = (int64_t)packet->tp_sec * 1000000000 + packet->tp_nsec,
        .length = packet->tp_len,
        .link_type = LINK_ETHERNET,
        .stripped = packet->tp_status & TP_STATUS_VLAN_VALID ? 4 : 0,
        .direction = slot->link.sll_pkttype == PACKET_OUTGOING ? DIRECTION_OUT : DIRECTION_IN,
    };
    /* Whatever header other hardware has, the kernel knows where it ends and what follows. */
    uint32_t skipped = 0;
    if (slot->link.sll_hatype != ARPHRD_ETHER && slot->link.sll_hatype != ARPHRD_LOOPBACK) {
        uint16_t protocol = be16((const uint8_t *)&slot->link.sll_protocol);
        frame.link_type = protocol == 0x0800 || protocol == 0x86DD ? LINK_RAW : LINK_NOT_IP;
        skipped = (uint8_t)(packet->tp_net - packet->tp_mac);
        frame.length -= skipped;
        frame.stripped = (uint8_t)skipped;
    }
    const size_t offload_size = sizeof(struct virtio_net_hdr);
    const uint8_t *offload =
        peek_at(bytes, packet->tp_mac - offload_size, offload_size + packet->tp_snaplen);
    if (offload && skipped <= packet->tp_snaplen) {
        frame.offset = (uint32_t)(offset + packet->tp_mac + skipped);
        frame.captured = packet->tp_snaplen - skipped;
        describe_offload(offload, skipped, &frame);
    }
    return frame;
}

/* Another core has written the ring, so each line is a miss. Fetching for one slot as many bytes
 * as it has, some way ahead, covers all slots. Payload that a path has asked for is left out. */
static inline void fetch_ahead(const uint8_t *slot, size_t size) {
    enum { DISTANCE = 4096, LINE = 64, MOST = 6 * LINE };
    for (size_t at = 0; at < smaller(size, MOST); at += LINE)
        __builtin_prefetch((const void *)((uintptr_t)slot + DISTANCE + at));
}

size_t scan_ring(Ring ring, size_t first, size_t most_blocks, Frame *frames, Sighting *sightings,
                 size_t capacity, size_t *count, size_t *unfilled) {
    size_t blocks = 0;
    for (*count = 0; blocks < most_blocks; blocks++) {
        size_t index = (first + blocks) % ring.block_count;
        struct tpacket_hdr_v1 *header = block_header(ring, index);
        if (!(__atomic_load_n(&header->block_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER))
            break;
        uint32_t packets = header->num_pkts, step = header->offset_to_first_pkt;
        if (packets > capacity - *count)
            break;
        Cursor cursor = {ring.memory + index * ring.block_size, ring.block_size};
        for (; packets && take(&cursor, step) && peek(&cursor, sizeof(Slot)); packets--) {
            Slot slot;
            memcpy(&slot, cursor.at, sizeof slot);
            /* The kernel reserves a slot before it finds that it cannot describe an offload. It
             * then counts a drop, and leaves old bytes in all but the status and the step. */
            if (slot.packet.tp_status & TP_STATUS_USER) {
                if (sightings)
                    sightings[*count] =
                        (Sighting){(uint32_t)slot.link.sll_ifindex, slot.link.sll_pkttype};
                frames[(*count)++] = describe(cursor, (size_t)(cursor.at - ring.memory), &slot);
            } else {
                ++*unfilled;
            }
            step = slot.packet.tp_next_offset;
            fetch_ahead(cursor.at, step);
        }
    }
    return blocks;
}

void release_ring(Ring ring, size_t first, size_t blocks) {
    for (size_t i = 0; i < blocks; i++) {
        struct tpacket_hdr_v1 *header = block_header(ring, (first + i) % ring.block_count);
        __atomic_store_n(&header->block_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    }
}

#endif
