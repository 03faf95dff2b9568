package store

import (
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

const (
	maxUser      = 32 << 10 // the longest key of bbolt
	checksumSize = 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// admit is what every backend checks before it writes any record of a batch.
func admit(ctx context.Context, records []Record) error {
	for _, r := range records {
		if r.User == "" || len(r.User) > maxUser {
			return fmt.Errorf("a record's user has %d octets, and must have 1 to %d", len(r.User), maxUser)
		}
	}
	return ctx.Err()
}

// checksum covers the key too, so that no record can pass for another user's.
func checksum(key, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, data)
}

// seal returns data as it is stored: after its checksum.
func seal(key, data []byte) []byte {
	sealed := make([]byte, 0, checksumSize+len(data))
	return append(binary.BigEndian.AppendUint32(sealed, checksum(key, data)), data...)
}

// claimedChecksum is 0 for no record.
func claimedChecksum(sealed []byte) uint32 {
	if len(sealed) < checksumSize {
		return 0
	}
	return binary.BigEndian.Uint32(sealed)
}

func unseal(key, sealed []byte) (data []byte, intact bool) {
	if len(sealed) <= checksumSize {
		return nil, false
	}
	data = sealed[checksumSize:]
	return data, claimedChecksum(sealed) == checksum(key, data)
}
