package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// linkInfo describes a network interface.
type linkInfo struct {
	name     string
	hardware uint16 // ARPHRD_*
	mtu      uint32
}

// listLinks returns the interfaces by index. Package net hides their hardware type.
func listLinks() (map[int]linkInfo, error) {
	dump, err := syscall.NetlinkRIB(unix.RTM_GETLINK, unix.AF_UNSPEC)
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	messages, err := syscall.ParseNetlinkMessage(dump)
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	links := map[int]linkInfo{}
	for _, m := range messages {
		var header unix.IfInfomsg
		size, err := binary.Decode(m.Data, binary.NativeEndian, &header)
		if m.Header.Type != unix.RTM_NEWLINK || err != nil {
			continue
		}
		info := linkInfo{hardware: header.Type}
		for name, value := range attributes(m.Data[size:]) {
			switch name {
			case unix.IFLA_IFNAME:
				info.name = unix.ByteSliceToString(value)
			case unix.IFLA_MTU:
				info.mtu = binary.NativeEndian.Uint32(value)
			}
		}
		links[int(header.Index)] = info
	}
	return links, nil
}

// attributes walks netlink attributes. Unlike package syscall, it can be given nested ones.
func attributes(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(data) >= unix.SizeofRtAttr {
			size, name := int(binary.NativeEndian.Uint16(data)), binary.NativeEndian.Uint16(data[2:])
			if size < unix.SizeofRtAttr || size > len(data) || !yield(name&^unix.NLA_F_NESTED, data[unix.SizeofRtAttr:size]) {
				return
			}
			data = data[min((size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1), len(data)):]
		}
	}
}

// appendAttribute takes a value whose size is a multiple of four.
func appendAttribute(message []byte, name uint16, value []byte) []byte {
	message = binary.NativeEndian.AppendUint16(message, uint16(unix.SizeofRtAttr+len(value)))
	return append(binary.NativeEndian.AppendUint16(message, name), value...)
}

func openNetlink(groups ...int) (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return -1, os.NewSyscallError("socket", err)
	}
	address := unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		address.Groups |= 1 << (group - 1)
	}
	if err := unix.Bind(fd, &address); err != nil {
		_ = unix.Close(fd)
		return -1, os.NewSyscallError("bind", err)
	}
	return fd, nil
}

// changes tells that interfaces or routing have changed, but not how. So it does
// no harm that reports are cut short, or lost to a full buffer.
type changes struct{ file *os.File }

func subscribe() (*changes, error) {
	fd, err := openNetlink(unix.RTNLGRP_LINK, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE)
	if err != nil {
		return nil, err
	}
	return &changes{os.NewFile(uintptr(fd), "netlink")}, nil
}

// wait returns at the next change, or false once closed.
func (c *changes) wait() bool { return !errors.Is(c.read(time.Time{}), os.ErrClosed) }

// skip ignores changes for a while. It returns false once closed.
func (c *changes) skip(d time.Duration) bool {
	for until := time.Now().Add(d); time.Now().Before(until); {
		if errors.Is(c.read(until), os.ErrClosed) {
			return false
		}
	}
	return true
}

func (c *changes) read(deadline time.Time) error {
	_ = c.file.SetReadDeadline(deadline) // if it is closed, Read says so
	_, err := c.file.Read(make([]byte, 1))
	return err
}

func (c *changes) close() error { return c.file.Close() }
