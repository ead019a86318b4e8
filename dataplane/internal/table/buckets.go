package table

import (
	"sync/atomic"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Buckets hands out the token buckets of bpf/bucket.h. Index 0 stands for no limit.
type Buckets struct {
	buckets []kernel.BPFBucket
	holders []uint32 // by bucket, as far as any was ever used
	// free is reused oldest first, so that a packet still in flight cannot charge the next owner.
	free []uint32
}

// NewBuckets returns the buckets in existing memory. Those that the table's slots hold are in use.
func NewBuckets(buckets []kernel.BPFBucket, table *Table) *Buckets {
	b := &Buckets{buckets: buckets, holders: make([]uint32, 1)}
	for slot := range table.Occupied() {
		for _, index := range table.Content(slot).Buckets {
			if missing := int(index) + 1 - len(b.holders); missing > 0 {
				b.holders = append(b.holders, make([]uint32, missing)...)
			}
			b.Retain(index)
		}
	}
	for index := 1; index < len(b.holders); index++ {
		if b.holders[index] == 0 {
			b.free = append(b.free, uint32(index))
		}
	}
	return b
}

// Used returns how many buckets are in use.
func (b *Buckets) Used() int { return len(b.holders) - 1 - len(b.free) }

// Available returns how many more can be taken.
func (b *Buckets) Available() int { return len(b.buckets) - 1 - b.Used() }

// Window returns how much of its rate the bucket holds that a slot has in a place. A GBR bearer's second is its guarantee.
func Window(isGBR bool, place int) time.Duration {
	if isGBR && place == 1 {
		return time.Duration(kernel.BPFLimitGBR_WINDOW_MS) * time.Millisecond
	}
	return time.Duration(kernel.BPFLimitBURST_MS) * time.Millisecond
}

func depth(rate qos.Rate, window time.Duration) time.Duration {
	return max(window, time.Duration(kernel.BPFLimitMIN_BURST_BYTES)*8*time.Second/time.Duration(rate))
}

// Take returns a full bucket, which a slot must then retain. now is on the kernel's monotonic clock.
func (b *Buckets) Take(rate qos.Rate, window, now time.Duration) uint32 {
	index := uint32(len(b.holders))
	if len(b.free) > 0 {
		index, b.free = b.free[0], b.free[1:]
	} else {
		b.holders = append(b.holders, 0)
	}
	b.buckets[index] = kernel.BPFBucket{EmptyAt: int64(now - depth(rate, window)), Rate: uint64(rate)}
	return index
}

// SetRate changes a bucket's rate, and reports whether it was another. The bucket stays as full as it was.
func (b *Buckets) SetRate(index uint32, rate qos.Rate, window, now time.Duration) bool {
	bucket := &b.buckets[index]
	if bucket.Rate == uint64(rate) {
		return false
	}
	b.Copy(index, atomic.LoadInt64(&bucket.EmptyAt), qos.Rate(bucket.Rate), rate, window, now)
	return true
}

// Rate returns a bucket's rate.
func (b *Buckets) Rate(index uint32) qos.Rate { return qos.Rate(b.buckets[index].Rate) }

// Copy gives a bucket a rate, and makes it as full as one of oldRate that was empty at emptyAt.
func (b *Buckets) Copy(index uint32, emptyAt int64, oldRate, rate qos.Rate, window, now time.Duration) {
	fullness := min(max(float64(int64(now)-emptyAt)/float64(depth(oldRate, window)), 0), 1)
	atomic.StoreUint64(&b.buckets[index].Rate, uint64(rate))
	atomic.StoreInt64(&b.buckets[index].EmptyAt, int64(now)-int64(fullness*float64(depth(rate, window))))
}

// Retain notes that one more slot holds a bucket.
func (b *Buckets) Retain(index uint32) {
	if index != 0 {
		b.holders[index]++
	}
}

// Release undoes [Buckets.Retain], and frees a bucket that no slot holds.
func (b *Buckets) Release(index uint32) {
	if index == 0 {
		return
	}
	if b.holders[index]--; b.holders[index] == 0 {
		b.free = append(b.free, index)
	}
}
