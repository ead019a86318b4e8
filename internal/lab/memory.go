package lab

import (
	"fmt"
	"os"
	"strings"
)

// MemoryMiB reads a line of the process's status. VmHWM is the most that was resident, mapped BPF maps included.
func (p *Process) MemoryMiB(t T, line string) (kibibytes float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	Must(t, err)
	_, figure, _ := strings.Cut(string(status), line+":")
	_, err = fmt.Sscan(figure, &kibibytes)
	Must(t, err)
	return kibibytes / 1024
}
