package tap

import (
	"fmt"
	"math"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
)

// The filter passes SCTP, and UDP with GTP-C's port at either end. Only a first fragment shows ports, and a busy link
// has GTP-U fragments enough to drown the signalling. So the filter remembers the packets whose first fragment it
// refused, and refuses the rest of them. That memory is why it is written here in eBPF: the libraries that compile
// a filter expression give a classic filter, which has none. BenchmarkUserFragments shows that such a filter hands the
// reader a frame for each fragmented packet of a user, and this one none.
const (
	rememberedPackets = 4096
	maxVLANTags       = 2
	maxIPv6Extensions = 4
)

// The filter's registers, and its stack. The packet loads need the context in R6, and leave their result in R0.
const (
	offset   = asm.R7 // of the header that is being read
	protocol = asm.R8
	fragment = asm.R9 // as in IPv4

	moreFragments  = 0x2000
	fragmentOffset = 0x1fff

	// The key is the last word of each address and the packet's ID.
	keySource, keyDestination, keyID = -12, -8, -4
	unusedValue, firstByte           = -16, -20
)

func newFragmentMap() (*ebpf.Map, error) {
	return ebpf.NewMap(&ebpf.MapSpec{Name: "fl_tap_refused", Type: ebpf.LRUHash, KeySize: 12, ValueSize: 1, MaxEntries: rememberedPackets})
}

// newFilter loads the filter for links with an Ethernet header, or with none.
func newFilter(ethernet bool, refused *ebpf.Map) (*ebpf.Program, error) {
	program := asm.Instructions{asm.Mov.Reg(asm.R6, asm.R1), asm.Mov.Imm(offset, 0)}
	if ethernet {
		program = append(program, skipEthernet()...)
	}
	program = append(program,
		load(0, asm.Byte).WithSymbol("ip"), keep(firstByte),
		asm.RSh.Imm(asm.R0, 4),
		asm.JEq.Imm(asm.R0, 6, "ipv6"),
		asm.JNE.Imm(asm.R0, 4, "refuse"))
	program = append(program, skipIPv4()...)
	program = append(program, skipIPv6()...)
	program = append(program, decide(refused)...)
	return ebpf.NewProgram(&ebpf.ProgramSpec{Name: "fl_tap", Type: ebpf.SocketFilter, Instructions: program, License: "Apache-2.0"})
}

// load reads the packet. Past its end, the filter stops and refuses it.
func load(at int32, size asm.Size) asm.Instruction { return asm.LoadInd(asm.R0, offset, at, size) }

func keep(key int16) asm.Instruction { return asm.StoreMem(asm.RFP, key, asm.R0, asm.Word) }

func skipEthernet() asm.Instructions {
	program := asm.Instructions{asm.Mov.Imm(offset, 14)}
	for range maxVLANTags + 1 {
		program = append(program,
			load(-2, asm.Half),
			asm.JEq.Imm(asm.R0, unix.ETH_P_IP, "ip"),
			asm.JEq.Imm(asm.R0, unix.ETH_P_IPV6, "ip"),
			asm.Add.Imm(offset, 4),
			skipIfEqual(unix.ETH_P_8021Q, 2), skipIfEqual(unix.ETH_P_8021AD, 1),
			asm.JNE.Imm(asm.R0, unix.ETH_P_QINQ1, "refuse"))
	}
	return append(program, asm.Ja.Label("refuse"))
}

func skipIfEqual(value int32, instructions int16) asm.Instruction {
	return asm.Instruction{OpCode: asm.JEq.Op(asm.ImmSource), Dst: asm.R0, Constant: int64(value), Offset: instructions}
}

// skipIPv4 finds the header's first byte on the stack. Each load is a call, and every user's packet pays for them,
// so only a fragment has its key read.
func skipIPv4() asm.Instructions {
	return asm.Instructions{
		load(6, asm.Word), asm.Mov.Reg(protocol, asm.R0), asm.And.Imm(protocol, 0xff),
		asm.Mov.Reg(fragment, asm.R0), asm.RSh.Imm(fragment, 16), asm.And.Imm(fragment, moreFragments|fragmentOffset),
		asm.Mov.Imm(asm.R0, 0), keep(keySource), keep(keyDestination), keep(keyID),
		asm.JEq.Imm(fragment, 0, "whole"),
		load(12, asm.Word), keep(keySource),
		load(16, asm.Word), keep(keyDestination),
		load(4, asm.Half), keep(keyID),
		asm.LoadMem(asm.R0, asm.RFP, firstByte, asm.Word).WithSymbol("whole"),
		asm.And.Imm(asm.R0, 0x0f), asm.LSh.Imm(asm.R0, 2), asm.Add.Reg(offset, asm.R0),
		asm.Ja.Label("decide"),
	}
}

func skipIPv6() asm.Instructions {
	program := asm.Instructions{
		load(20, asm.Word).WithSymbol("ipv6"), keep(keySource),
		load(36, asm.Word), keep(keyDestination), keep(keyID),
		load(6, asm.Byte), asm.Mov.Reg(protocol, asm.R0),
		asm.Mov.Imm(fragment, 0), asm.Add.Imm(offset, 40),
	}
	for i := range maxIPv6Extensions {
		skip := fmt.Sprint("extension", i)
		program = append(program,
			asm.JEq.Imm(protocol, unix.IPPROTO_FRAGMENT, "fragment"),
			asm.JEq.Imm(protocol, unix.IPPROTO_HOPOPTS, skip),
			asm.JEq.Imm(protocol, unix.IPPROTO_ROUTING, skip),
			asm.JNE.Imm(protocol, unix.IPPROTO_DSTOPTS, "decide"),
			load(0, asm.Byte).WithSymbol(skip), asm.Mov.Reg(protocol, asm.R0),
			load(1, asm.Byte), asm.Add.Imm(asm.R0, 1), asm.LSh.Imm(asm.R0, 3), asm.Add.Reg(offset, asm.R0))
	}
	return append(program,
		asm.Ja.Label("decide"),
		load(0, asm.Byte).WithSymbol("fragment"), asm.Mov.Reg(protocol, asm.R0),
		load(4, asm.Word), keep(keyID),
		load(2, asm.Half), asm.Mov.Reg(fragment, asm.R0), asm.RSh.Imm(fragment, 3),
		asm.And.Imm(asm.R0, 1), asm.LSh.Imm(asm.R0, 13), asm.Or.Reg(fragment, asm.R0),
		asm.Add.Imm(offset, 8))
}

func decide(refused *ebpf.Map) asm.Instructions {
	onMap := func(label string, function asm.BuiltinFunc) asm.Instructions {
		return asm.Instructions{
			asm.Mov.Reg(asm.R2, asm.RFP).WithSymbol(label), asm.Add.Imm(asm.R2, keySource),
			asm.LoadMapPtr(asm.R1, refused.FD()),
			asm.StoreImm(asm.RFP, unusedValue, 0, asm.Word), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, unusedValue),
			asm.Mov.Imm(asm.R4, int32(ebpf.UpdateAny)),
			function.Call(),
		}
	}
	program := asm.Instructions{
		asm.JEq.Imm(protocol, unix.IPPROTO_SCTP, "pass").WithSymbol("decide"),
		asm.JNE.Imm(protocol, unix.IPPROTO_UDP, "refuse"),
		asm.JSet.Imm(fragment, fragmentOffset, "later"),
		load(0, asm.Word), asm.Mov.Reg(asm.R1, asm.R0),
		asm.RSh.Imm(asm.R0, 16), asm.JEq.Imm(asm.R0, gtpv2.Port, "signalling"),
		asm.And.Imm(asm.R1, 0xffff), asm.JEq.Imm(asm.R1, gtpv2.Port, "signalling"),
		asm.JSet.Imm(fragment, moreFragments, "remember"),
		asm.Ja.Label("refuse"),
		asm.JSet.Imm(fragment, moreFragments, "forget").WithSymbol("signalling"),
		asm.Ja.Label("pass"),
	}
	program = append(append(program, onMap("remember", asm.FnMapUpdateElem)...), asm.Ja.Label("refuse"))
	program = append(append(program, onMap("forget", asm.FnMapDeleteElem)...), asm.Ja.Label("pass"))
	program = append(append(program, onMap("later", asm.FnMapLookupElem)...), asm.JNE.Imm(asm.R0, 0, "refuse"))
	return append(program,
		asm.Mov.Imm(asm.R0, math.MaxInt32).WithSymbol("pass"), asm.Return(),
		asm.Mov.Imm(asm.R0, 0).WithSymbol("refuse"), asm.Return())
}
