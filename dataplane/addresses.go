package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/cilium/ebpf"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
)

// What an address can be besides a site's.
const (
	gatewayAddress = uint32(0)
	transitAddress = uint32(kernel.BPFLimitSITE_TRANSIT)
)

const maxNodes = 4096

// addressBook keeps the map from addresses to sites. A site's prefix may hold the core's own nodes,
// as 127.0.0.0/8 does, so those are entered as exceptions unless a site names them exactly.
type addressBook struct {
	mu        sync.Mutex
	kernelMap *ebpf.Map // nil once closed
	entered   map[netip.Prefix]uint32
	nodes     map[netip.Prefix]uint32
}

// mapped returns a prefix as the programs hold it, with IPv4 inside IPv6.
func mapped(prefix netip.Prefix) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16(prefix.Addr().As16()), prefix.Bits()+128-prefix.Addr().BitLen()).Masked()
}

func siteKey(prefix netip.Prefix) kernel.BPFSiteKey {
	key, bytes := kernel.BPFSiteKey{PrefixLen: uint32(prefix.Bits())}, prefix.Addr().As16()
	for i := range key.Address {
		key.Address[i] = binary.NativeEndian.Uint32(bytes[4*i:])
	}
	return key
}

func openAddressBook(kernelMap *ebpf.Map) (*addressBook, error) {
	book := &addressBook{kernelMap: kernelMap, entered: map[netip.Prefix]uint32{}, nodes: map[netip.Prefix]uint32{}}
	var (
		key   kernel.BPFSiteKey
		value uint32
	)
	entries := kernelMap.Iterate()
	for entries.Next(&key, &value) {
		var bytes [16]byte
		for i, word := range key.Address {
			binary.NativeEndian.PutUint32(bytes[4*i:], word)
		}
		book.entered[netip.PrefixFrom(netip.AddrFrom16(bytes), int(key.PrefixLen))] = value
	}
	if err := entries.Err(); err != nil {
		return nil, fmt.Errorf("read the sites' addresses in the kernel: %w", err)
	}
	return book, nil
}

func (b *addressBook) enter(prefix netip.Prefix, value uint32) error {
	if held, ok := b.entered[prefix]; ok && held == value {
		return nil
	}
	if err := b.kernelMap.Put(siteKey(prefix), value); err != nil {
		return fmt.Errorf("enter a site's address in the kernel: %w", err)
	}
	b.entered[prefix] = value
	return nil
}

func (b *addressBook) setSites(sites []Site) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	// An IPv6 prefix as wide as ::/0 does not hold IPv4.
	wanted := map[netip.Prefix]uint32{mapped(netip.MustParsePrefix("0.0.0.0/0")): gatewayAddress}
	for prefix, value := range b.nodes {
		wanted[prefix] = value
	}
	for _, site := range sites {
		for _, prefix := range site.Addresses {
			wanted[mapped(prefix)] = uint32(site.ID)
		}
	}
	for prefix, value := range wanted {
		if err := b.enter(prefix, value); err != nil {
			return err
		}
	}
	for prefix := range b.entered {
		if _, ok := wanted[prefix]; ok {
			continue
		}
		if err := b.kernelMap.Delete(siteKey(prefix)); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return fmt.Errorf("remove a site's address from the kernel: %w", err)
		}
		delete(b.entered, prefix)
	}
	return nil
}

// note enters a node of the core. A gateway that is its own next hop stays a gateway.
func (b *addressBook) note(address netip.Addr, value uint32) {
	b.mu.Lock()
	defer b.mu.Unlock()
	prefix := netip.PrefixFrom(netip.AddrFrom16(address.As16()), 128)
	held, known := b.nodes[prefix]
	if b.kernelMap == nil || known && held <= value || !known && len(b.nodes) >= maxNodes {
		return
	}
	if site := b.entered[prefix]; site != gatewayAddress && site != transitAddress || b.enter(prefix, value) == nil {
		b.nodes[prefix] = value
	}
}

func (b *addressBook) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.kernelMap = nil
}

// NoteTransit names a node of the other GTP-U leg that shares the interface: a P-GW for an S-GW, an eNodeB for a P-GW.
// Its packets are then neither shaped nor counted as unknown, even where a site's prefix holds its address.
func (p *Plane) NoteTransit(address netip.Addr) {
	if address.IsValid() {
		p.addresses.note(address, transitAddress)
	}
}
