/* The segment header, and what the host's and the router's programs share. */
#include <stddef.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define SEGMENTS_FOLLOW 0x40 /* in VXLAN's flags; GBP and GPE leave this bit unused too */
#define VERSION 1
#define MOST_HOPS 31
#define MORE_FRAGMENTS 0x2000
#define FRAGMENT_OFFSET 0x1fff
#define UDP_AT (ETH_HLEN + sizeof(struct iphdr))
#define SEGMENTS_AT (ETH_HLEN + sizeof(struct outer))

#define MAP(name, kind, key_type, value_type, size) \
    struct {                                        \
        __uint(type, BPF_MAP_TYPE_##kind);          \
        __uint(key_size, sizeof(key_type));         \
        __uint(value_size, sizeof(value_type));     \
        __uint(max_entries, size);                  \
        __uint(map_flags, FLAGS_##kind);            \
    } name SEC(".maps")
#define FLAGS_ARRAY 0
#define FLAGS_LRU_HASH 0
/* Without preallocation, a deleted entry is not reused while a packet still reads it. */
#define FLAGS_HASH BPF_F_NO_PREALLOC
#define FLAGS_LPM_TRIE BPF_F_NO_PREALLOC
#define FLAGS_PERCPU_ARRAY 0

struct segments {
    __u8 version, hops, offset, reserved; /* a label for each hop follows */
};

struct tunnel {
    struct udphdr udp;
    __u8 flags, rest[7];
};

struct outer {
    struct iphdr ip;
    struct tunnel tunnel;
};

struct settings {
    __u32 port, mtu;
};

MAP(settings, ARRAY, __u32, struct settings, 1);
MAP(counters, PERCPU_ARRAY, __u32, __u64, 16);

static __always_inline int counted(__u32 counter, int verdict)
{
    __u64 *count = bpf_map_lookup_elem(&counters, &counter);
    if (count)
        ++*count;
    return verdict;
}

/* The settings if this is VXLAN over IPv4, or the first fragment of it. IP options are skipped. */
static __always_inline struct settings *read_outer(struct __sk_buff *skb, struct outer *outer)
{
    __u32 first = 0;
    struct settings *own = bpf_map_lookup_elem(&settings, &first);
    if (!own || skb->protocol != bpf_htons(ETH_P_IP) ||
        bpf_skb_load_bytes(skb, ETH_HLEN, &outer->ip, sizeof outer->ip) ||
        outer->ip.protocol != IPPROTO_UDP || outer->ip.frag_off & bpf_htons(FRAGMENT_OFFSET) ||
        bpf_skb_load_bytes(skb, ETH_HLEN + 4 * outer->ip.ihl, &outer->tunnel, sizeof outer->tunnel))
        return NULL;
    return outer->tunnel.udp.dest == bpf_htons(own->port) ? own : NULL;
}

/* Whether bytes can be added or taken out with no more than the lengths to mend. */
static __always_inline int is_editable(const struct outer *outer)
{
    return outer->ip.ihl == 5 && !(outer->ip.frag_off & bpf_htons(MORE_FRAGMENTS)) &&
           !outer->tunnel.udp.check;
}

/* RFC 1624: the checksum after one 16-bit word has changed. */
static __always_inline __u16 rechecked(__u16 check, __u16 before, __u16 after)
{
    __u32 sum = (__u16)~check + (__u16)~before + after;
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

/* Adds or removes bytes after the VXLAN header, and turns the flag. The kernel can only do so after
 * the IP header, so UDP and VXLAN are written anew. */
static __always_inline long resize(struct __sk_buff *skb, struct outer *outer, int change)
{
    __u16 length = bpf_htons(bpf_ntohs(outer->ip.tot_len) + change);
    long error = bpf_skb_adjust_room(skb, change, BPF_ADJ_ROOM_NET, BPF_F_ADJ_ROOM_FIXED_GSO);
    if (error)
        return error;
    outer->ip.check = rechecked(outer->ip.check, outer->ip.tot_len, length);
    outer->ip.tot_len = length;
    outer->tunnel.udp.len = bpf_htons(bpf_ntohs(outer->tunnel.udp.len) + change);
    outer->tunnel.flags ^= SEGMENTS_FOLLOW;
    return bpf_skb_store_bytes(skb, ETH_HLEN, outer, sizeof *outer, BPF_F_RECOMPUTE_CSUM);
}
