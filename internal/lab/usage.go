package lab

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime returns how long the process has run, on all CPUs together.
func (p *Process) CPUTime(t T) time.Duration {
	const scheduledTime = 2
	var used unix.Timespec
	Must(t, unix.ClockGettime(int32(^p.PID()<<3|scheduledTime), &used)) // the clock of clock_getcpuclockid
	return time.Duration(used.Nano())
}

// MemoryMiB reads a line of the process's status. VmHWM is the most that was resident, mapped BPF maps included.
func (p *Process) MemoryMiB(t T, line string) (kibibytes float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	Must(t, err)
	_, figure, _ := strings.Cut(string(status), line+":")
	_, err = fmt.Sscan(figure, &kibibytes)
	Must(t, err)
	return kibibytes / 1024
}
