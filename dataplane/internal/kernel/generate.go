// Package kernel holds the compiled packet programs and the maps that they share with the agent.
package kernel

//go:generate go tool bpf2go -target bpfel -cc clang-14 -strip llvm-strip-14 -output-stem programs -type treatment -type address -type flow -type flow_end BPF ../../../bpf/firelane.c -- -O2 -g -Wall -Werror -mcpu=v3 -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
