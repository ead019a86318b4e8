package main

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

//go:generate go tool bpf2go -target bpfel -cc clang-14 -strip llvm-strip-14 harness harness/harness.c -- -O2 -g -Wall -Werror -mcpu=v3 -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

const (
	xdpDrop  = 1
	xdpPass  = 2
	xdpTX    = 3
	tcUnspec = ^uint32(0)
)

// subject is a program to time, behind the driver that changes its packet's TEID on each run.
type subject struct {
	driver  *ebpf.Program
	targets *ebpf.Map
	target  *ebpf.Program
	frame   []byte
	// verdict is what the last run must return, unless it is 0.
	verdict uint32
}

func (s subject) choose() error { return s.targets.Put(uint32(0), s.target) }

// holdDrivers attaches the XDP drivers to a link that is down. A test run otherwise puts its program into the kernel's
// XDP dispatcher and takes it out again, which waits for milliseconds unless another CPU is running the same program.
func (r *run) holdDrivers() error {
	b, err := newBed(1)
	if err != nil {
		return err
	}
	r.onEnd(b.close)
	link, err := b.host.Link(linkName)
	if err != nil {
		return err
	}
	return errors.Join(b.host.Netlink.LinkSetDown(link), attachXDP(b.host, r.harness.DriveXdp), attachXDP(b.peer, r.harness.DriveDecapsulating))
}

// threadTime leaves out the time for which other processes had the CPU.
func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}

// run returns the nanoseconds that each of the packets took. The subject must have been chosen.
func (s subject) run(packets int) (float64, error) {
	// A signal restarts the run, and would make the count of packets wrong.
	var all, before unix.Sigset_t
	for i := range all.Val {
		all.Val[i] = ^all.Val[i]
	}
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &all, &before); err != nil {
		return 0, err
	}
	start := threadTime()
	verdict, err := s.driver.Run(&ebpf.RunOptions{Data: s.frame, Repeat: uint32(packets)})
	took := threadTime() - start
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil); err != nil {
		return 0, err
	}
	if err == nil && s.verdict != 0 && verdict != s.verdict {
		err = fmt.Errorf("%s returned %d, not %d", s.target, verdict, s.verdict)
	}
	return float64(took.Nanoseconds()) / float64(packets), err
}

func (s subject) time(packets int) (float64, error) {
	if err := s.choose(); err != nil {
		return 0, err
	}
	return s.run(packets)
}

// drawFrom makes every CPU draw among a power of two of bearers: the same ones, or two sets that share none.
func (h *harnessObjects) drawFrom(bearers int, apart bool) error {
	draws := make([]harnessDraw, ebpf.MustPossibleCPU())
	for cpu := range draws {
		draws[cpu] = harnessDraw{Random: uint64(cpu), Mask: uint32(bearers - 1)}
		if apart && cpu == allowedCPUs[len(allowedCPUs)-1] {
			draws[cpu].First = uint32(bearers)
		}
	}
	return h.Draws.Put(uint32(0), draws)
}

var allowedCPUs = func() (cpus []int) {
	var set unix.CPUSet
	_ = unix.SchedGetaffinity(0, &set) // an empty set is reported by onCPU
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}()

// onCPU runs work on a thread of its own, which stays on the first CPU (0) or the last (1).
// The two ends are the least likely to be threads of one core.
func onCPU(which int, work func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread ends with its affinity
		var set unix.CPUSet
		if len(allowedCPUs) > 0 {
			set.Set(allowedCPUs[which*(len(allowedCPUs)-1)])
		}
		if err := unix.SchedSetaffinity(0, &set); err != nil {
			done <- fmt.Errorf("pin a thread to a CPU: %w", err)
			return
		}
		done <- work()
	}()
	return <-done
}
