"""WAV files, by `soundfile`."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import BinaryIO

import numpy as np
import soundfile

from ...model.types import InputError, warn
from ...signals.demodulator import Recording, SampleFormat
from ...signals.settings import SAMPLE_RATES, DemodulatorSettings
from ..outputs import replacing

_MAX_WRITTEN = 2**31 - 2**10  # samples; the format's lengths have 32 bits
_WIDTHS = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}  # bytes
_MAX_TAG_BYTES = 16_000_000
_BLOCK = 1 << 16  # samples, of all channels together
_PLACEHOLDER_LENGTH = 2**31 - 2**17  # bytes; to a pipe, recorders state this or more
_SOUND_MAGICS = (b"RIFF", b"RF64", b"RIFX", b"fLaC", b"OggS", b"ID3", b"FORM\0", b"caff", b"riff.")
_SCALE_NOTE = re.compile(r"rss_scale=(\d\.\d+e[-+](?:0\d|1[0-4]))\b")
_SAVE_AS_PCM = "save it as WAV, in PCM of 16, 24 or 32 bits"

# What libsndfile tells only in its log.
_BITS_IN_USE = re.compile(r"(?:Bit Width|Valid Bits) +: ([1-9]\d*)")
_WRONG_LENGTH = re.compile(r"(?:data|Riff size) : (\d+) \(should be (\d+)\)")
_PADDED_24_BITS = "known to be broken"


def is_sound(start: bytes) -> bool:
    return start.startswith(_SOUND_MAGICS) or start[4:8] == b"ftyp"


@contextmanager
def open_wav(path: Path, stream: BinaryIO, settings: DemodulatorSettings) -> Iterator[Recording]:
    """Whole numbers are scaled so that full scale is 1."""
    with ExitStack() as stack:
        plain = path
        if str(path) == "-" or not stream.seekable():  # soundfile has to seek
            copy = stack.enter_context(NamedTemporaryFile(prefix="vlc-samples-"))
            shutil.copyfileobj(stream, copy)
            copy.flush()
            plain = Path(copy.name)
        descriptor = os.open(plain, os.O_RDONLY)  # given a name, soundfile would go by its suffix
        try:
            sound = stack.enter_context(soundfile.SoundFile(descriptor))
        except RuntimeError as error:
            reason = str(error).rpartition(": ")[2]
            raise InputError(f"{path}: cannot read it ({reason}); {_SAVE_AS_PCM}") from None
        _check_encoding(path, sound)
        _check_length(path, sound, plain.stat().st_size)
        channel = _channel(path, sound, settings)
        blocks = sound.blocks(_BLOCK // sound.channels, always_2d=True)
        samples = (block[:, channel] for block in blocks)
        yield Recording(_format(path, sound, settings), samples, sound.frames)


def _check_encoding(path: Path, sound: soundfile.SoundFile) -> None:
    if sound.format not in ("WAV", "WAVEX", "RF64") or sound.subtype not in _WIDTHS:
        raise InputError(f"{path} is {sound.format} of {sound.subtype_info}; {_SAVE_AS_PCM}")
    if _PADDED_24_BITS in sound.extra_info:  # libsndfile would guess, and wrongly
        raise InputError(
            f"{path} has 24 bits in 32, as arecord's S24_LE; record with S24_3LE or S32_LE instead"
        )


def _check_length(path: Path, sound: soundfile.SoundFile, file_size: int) -> None:
    other_bytes = file_size - sound.frames * sound.channels * _WIDTHS[sound.subtype]
    if not sound.frames or other_bytes > _MAX_TAG_BYTES:
        raise InputError(
            f"{path} has {file_size:,} bytes, and its header states {sound.frames:,} samples. If "
            "the recorder was killed, repair it with `sox --ignore-length IN.wav OUT.wav`"
        )
    lengths = _WRONG_LENGTH.findall(sound.extra_info)
    if any(int(found) < int(stated) < _PLACEHOLDER_LENGTH for stated, found in lengths):
        warn(f"{path} is cut off; it was read as far as it goes")


def _channel(path: Path, sound: soundfile.SoundFile, settings: DemodulatorSettings) -> int:
    if settings.channel is None and sound.channels > 1:
        warn(f"{path} has {sound.channels} channels; reading the first. --channel names another")
    channel = settings.channel or 0
    if channel >= sound.channels:
        raise InputError(f"{path} has no channel {channel}; expected 0 to {sound.channels - 1}")
    return channel


def _format(path: Path, sound: soundfile.SoundFile, settings: DemodulatorSettings) -> SampleFormat:
    rate = sound.samplerate
    if not SAMPLE_RATES[0] <= rate <= SAMPLE_RATES[1]:
        limits = "{:g} to {:g}".format(*SAMPLE_RATES)
        raise InputError(f"{path} states {rate} samples a second; expected {limits}")
    if settings.sample_rate and abs(settings.sample_rate / rate - 1) > 1e-9:
        warn(f"{path} states {rate} samples a second; using the {settings.sample_rate:g} given")
    bits = min([8 * _WIDTHS[sound.subtype], *map(int, _BITS_IN_USE.findall(sound.extra_info))])
    clip_levels = (-1.0, 1 - 2.0 ** (1 - bits)) if sound.subtype.startswith("PCM") else ()
    note = _SCALE_NOTE.search(sound.comment)
    rss_scale = float(note[1]) if note else 0.0
    return SampleFormat(settings.sample_rate or rate, clip_levels, rss_scale or 1.0)


def check_wav_length(path: Path, count: int) -> None:
    if not 0 < count <= _MAX_WRITTEN:
        raise InputError(
            f"{path}: a WAV file holds 1 to {_MAX_WRITTEN:,} samples, not {count:,}; "
            "change the duration"
        )


def write_wav(path: Path, recording: Recording) -> None:
    """16 bits, clipped at full scale. A comment in the file holds `rss_scale`."""
    with replacing(path) as temporary:
        try:
            rate = round(recording.format.rate)
            with soundfile.SoundFile(temporary, "w", rate, 1, "PCM_16", format="WAV") as file:
                file.comment = f"rss_scale={recording.format.rss_scale:.8e}"
                for block in recording.blocks:
                    file.write(np.rint(block * 2**15).clip(-(2**15), 2**15 - 1).astype(np.int16))
        except (RuntimeError, AssertionError) as error:  # the second, for a short write
            raise InputError(f"{path}: cannot write it ({error}); check the disk") from None
