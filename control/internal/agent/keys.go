package agent

import (
	"hash/maphash"

	"github.com/firelane-lte/firelane/control/internal/hashindex"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// key is the hash of a tunnel, an IMSI or a learner's ID.
type key = hashindex.Key

var seed = maphash.MakeSeed()

func tunnelKey(tunnel qos.Tunnel) key {
	type flat struct {
		address [16]byte
		teid    uint32
	}
	return key(maphash.Comparable(seed, flat{tunnel.Address.As16(), tunnel.TEID}))
}

func imsiKey(imsi string) key { return key(maphash.String(seed, imsi)) }

func learnedKey(id uint64) key { return key(maphash.Comparable(seed, id)) }
