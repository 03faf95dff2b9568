package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/rawio"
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
				info.mtu = number(value)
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

// number reads an attribute of 32 bits. One that is too short counts as 0.
func number(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value)
}

// appendAttribute takes a value whose size is a multiple of four.
func appendAttribute(message []byte, name uint16, value []byte) []byte {
	message = binary.NativeEndian.AppendUint16(message, uint16(unix.SizeofRtAttr+len(value)))
	return append(binary.NativeEndian.AppendUint16(message, name), value...)
}

func openNetlink(protocol int, groups ...int) (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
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

// ask sends a request and returns the body of the answer, within buffer. Linux
// has answered by the time that the request is written.
func ask(fd int, requestType uint16, body, buffer []byte) ([]byte, error) {
	header := unix.NlMsghdr{Len: uint32(unix.SizeofNlMsghdr + len(body)), Type: requestType, Flags: unix.NLM_F_REQUEST}
	request, err := binary.Append(nil, binary.NativeEndian, header)
	if err != nil {
		return nil, err
	}
	request = append(request, body...)
	if _, err := rawio.Call(unix.SYS_WRITE, fd, unsafe.Pointer(&request[0]), len(request)); err != nil {
		return nil, os.NewSyscallError("write", err)
	}
	n, err := rawio.Call(unix.SYS_READ, fd, unsafe.Pointer(&buffer[0]), len(buffer))
	if err != nil {
		return nil, os.NewSyscallError("read", err)
	}
	answers, err := syscall.ParseNetlinkMessage(buffer[:n])
	switch {
	case err != nil || len(answers) == 0 || len(answers[0].Data) < 4:
		return nil, errors.New("malformed netlink answer")
	case answers[0].Header.Type == unix.NLMSG_ERROR:
		return nil, unix.Errno(-int32(binary.NativeEndian.Uint32(answers[0].Data)))
	default:
		return answers[0].Data, nil
	}
}
