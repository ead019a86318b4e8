package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// errNoSCTP means that the kernel lacks SCTP.
var errNoSCTP = errors.New("the kernel has no SCTP")

// listenSCTP listens on a one-to-one socket, which package net then handles as it does TCP's.
func listenSCTP(at *net.TCPAddr) (net.Listener, error) {
	const (
		noDelay, defaultSendParameters = 3, 10 // socket options, from linux/sctp.h
		diameterPayload                = 46
	)
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: at.Port, Addr: at.AddrPort().Addr().As16()})
	if four := at.IP.To4(); four != nil {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Port: at.Port, Addr: [4]byte(four)}
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errNoSCTP, err)
	}
	file := os.NewFile(uintptr(fd), "sctp")
	defer file.Close()
	var parameters [32]byte // struct sctp_sndrcvinfo
	binary.BigEndian.PutUint32(parameters[8:], diameterPayload)
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_SCTP, noDelay, 1),
		unix.SetsockoptString(fd, unix.IPPROTO_SCTP, defaultSendParameters, string(parameters[:])),
		unix.Bind(fd, address),
	)
	if err == nil {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	if err != nil {
		return nil, fmt.Errorf("listen sctp %s: %w", at, err)
	}
	return net.FileListener(file)
}
