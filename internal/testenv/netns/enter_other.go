//go:build !linux

package netns

import "errors"

// Do fails: only Linux has network namespaces.
func (h *Host) Do(func() error) error { return errors.New("network namespaces need Linux") }
