// Package store keeps a log of records in one file that survives crashes and full disks.
//
// The file is a header and then frames. The header is the magic, the version (4 bytes), how many
// bytes are known to be on disk (8) and their checksum (4). A frame is a record's length (4), a
// checksum of the length and the record (4), and the record. Numbers are little-endian and
// checksums are CRC-32C. The magic and the version stay where they are in every later format.
package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
)

// Version is the newest format that this release reads. It covers the records' contents too.
const Version = 1

const (
	magic       = "firelane"
	syncedAt    = len(magic) + 4
	headerBytes = syncedAt + 8 + 4
	frameBytes  = 8
)

var (
	little     = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errNewer   = errors.New("a newer release of Firelane wrote this")
)

func header(synced int64) []byte {
	encoded := little.AppendUint64(little.AppendUint32([]byte(magic), Version), uint64(synced))
	return little.AppendUint32(encoded, crc32.Checksum(encoded[syncedAt:], castagnoli))
}

func checksum(length, record []byte) uint32 {
	return crc32.Update(crc32.Checksum(length, castagnoli), castagnoli, record)
}

// appendFrame appends what goes before a record.
func appendFrame(to, record []byte) []byte {
	to = little.AppendUint32(to, uint32(len(record)))
	return little.AppendUint32(to, checksum(to[len(to)-4:], record))
}

func damaged(cause string) error {
	return fmt.Errorf("%s. It was left untouched: restore it from a backup, or move it away to start without what it holds", cause)
}

// readHeader returns how much of the file must be intact.
func readHeader(reader io.Reader) (synced int64, err error) {
	head := make([]byte, headerBytes)
	count, err := io.ReadFull(reader, head)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, err
	}
	if count < syncedAt || string(head[:len(magic)]) != magic {
		return 0, damaged("this is not a Firelane store")
	}
	if version := little.Uint32(head[len(magic):]); version > Version {
		return 0, fmt.Errorf("%w (format %d; this release reads up to %d). "+
			"It was left untouched: run the newer release, or use another state_dir", errNewer, version, Version)
	}
	synced = int64(little.Uint64(head[syncedAt:]))
	if count < headerBytes || !slices.Equal(head, header(synced)) {
		return 0, damaged("the header is damaged")
	}
	return synced, nil
}

// scan replays the records and returns where the last whole one ends.
// A crash can tear what was not yet synced, so only a fault before that point is an error.
func scan(file *os.File, replay func([]byte) error) (end int64, err error) {
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	reader := bufio.NewReaderSize(file, 1<<20)
	synced, err := readHeader(reader)
	if err != nil {
		return 0, err
	}
	var frame [frameBytes]byte
	var record []byte
	for end = int64(headerBytes); end+frameBytes <= info.Size(); end += frameBytes + int64(len(record)) {
		if _, err := io.ReadFull(reader, frame[:]); err != nil {
			return 0, err
		}
		length := int(little.Uint32(frame[:]))
		if end+frameBytes+int64(length) > info.Size() {
			break
		}
		record = slices.Grow(record[:0], length)[:length]
		if _, err := io.ReadFull(reader, record); err != nil {
			return 0, err
		}
		if checksum(frame[:4], record) != little.Uint32(frame[4:]) {
			break
		}
		if err := replay(record); err != nil {
			return 0, damaged(fmt.Sprintf("the record at byte %d cannot be read: %v", end, err))
		}
	}
	if end < synced {
		return 0, damaged(fmt.Sprintf("the file is damaged or cut off at byte %d", end))
	}
	return end, nil
}

// Read replays a store and refuses what [Open] would, but changes nothing. Nobody may be writing to it.
func Read(path string, replay func(record []byte) error) error {
	file, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	if _, err := scan(file, replay); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// CheckVersion refuses a store that a newer release wrote. It minds no other fault.
func CheckVersion(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return nil // a store that cannot be opened shows no version
	}
	defer file.Close()
	if _, err := readHeader(file); errors.Is(err, errNewer) {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
