package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// From linux/xfrm.h, which x/sys lacks.
const (
	xfrmExpireGroup = 2
	xfrmPolicyGroup = 4
	xfrmGetSPDInfo  = 0x25
	xfrmSPDInfo     = 1 // an attribute that starts with the counts of policies in and out
)

// The program comes before IPsec and sends past it, so protected voice would
// leave in the clear.
var errIPsec = errors.New("the host has IPsec policies, which only sockets obey")

func lacksIPsec(err error) bool { return errors.Is(err, unix.EPROTONOSUPPORT) }

// checkNoIPsec returns nil only if it is sure.
func checkNoIPsec() error {
	fd, err := openNetlink(unix.NETLINK_XFRM)
	if lacksIPsec(err) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("look for IPsec policies: %w", err)
	}
	defer unix.Close(fd)
	const flagsSize = 4
	answer, err := ask(fd, xfrmGetSPDInfo, make([]byte, flagsSize), make([]byte, 512))
	if err != nil {
		return fmt.Errorf("look for IPsec policies: %w", err)
	}
	for name, counts := range attributes(answer[flagsSize:]) {
		if name == xfrmSPDInfo && len(counts) >= 8 && binary.NativeEndian.Uint64(counts) == 0 {
			return nil
		}
	}
	return errIPsec
}
