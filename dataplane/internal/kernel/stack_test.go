package kernel

import (
	"testing"

	"github.com/cilium/ebpf/asm"
)

// A chain of calls has 512 bytes of stack. Kernels before 6.9 round each function's up to 32, so a newer one
// would load what they refuse.
func TestEveryCallChainFitsAnOldKernelsStack(t *testing.T) {
	const limit, rounding = 512, 32
	spec, err := LoadBPF()
	if err != nil {
		t.Fatal(err)
	}
	for name, program := range spec.Programs {
		frames, callees, function := map[string]int{}, map[string][]string{}, ""
		framePointer := asm.RFP // the register that was last copied from it
		for _, ins := range program.Instructions {
			if ins.Symbol() != "" {
				function = ins.Symbol()
			}
			switch class := ins.OpCode.Class(); {
			case ins.IsFunctionCall():
				callees[function] = append(callees[function], ins.Reference())
			case class.IsStore() && ins.Dst == asm.RFP:
				frames[function] = max(frames[function], -int(ins.Offset))
			case ins.OpCode == asm.Mov.Op(asm.RegSource) && ins.Src == asm.RFP:
				framePointer = ins.Dst
			case ins.OpCode == asm.Add.Op(asm.ImmSource) && ins.Dst == framePointer:
				frames[function], framePointer = max(frames[function], -int(ins.Constant)), asm.RFP
			}
		}
		var deepest func(function string) int
		deepest = func(function string) (below int) {
			for _, callee := range callees[function] {
				below = max(below, deepest(callee))
			}
			return below + (max(frames[function], 1)+rounding-1)/rounding*rounding
		}
		if used := deepest(name); used > limit || name == BPFProgTcEgress && used < limit/2 {
			t.Errorf("%s takes %d bytes of stack, by function %v", name, used, frames)
		}
	}
}
