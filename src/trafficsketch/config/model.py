"""Every setting and its default. config/trafficsketch.yaml explains them."""

import socket
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from trafficsketch._core import MAX_DEPTH
from trafficsketch.capture.feed import Direction
from trafficsketch.capture.interfaces import ANY
from trafficsketch.config.section import Section, SettingError
from trafficsketch.config.values import (
    Address,
    AnyCase,
    Duration,
    FilePath,
    HostAndPort,
    Name,
    Share,
    Size,
    as_name,
)
from trafficsketch.sketches._dyadic import check_threshold
from trafficsketch.traffic.layout import MIN_WIDTH, STRIDES, Shape
from trafficsketch.traffic.window import check_window
from trafficsketch.units import MEBIBYTE, SECOND, format_duration

MAX_POINTS = 256
MAX_HORIZON_WINDOWS = 1440

_LIVE_ONLY = ("interface", "direction", "promiscuous", "buffer", "backend")


class SketchSettings(Section):
    width: int = Field(default=Shape().width, ge=MIN_WIDTH)
    depth: int = Field(default=Shape().depth, ge=1, le=MAX_DEPTH)
    stride: int = Shape().stride

    @property
    def shape(self) -> Shape:
        return Shape(self.width, self.depth, self.stride)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stride not in STRIDES:
            raise SettingError(f"use 1, 2, 4 or 8, not {self.stride}", "stride")
        self.shape.check_size()
        return self


class PointSettings(Section):
    interface: str | None = None  # the point's own name, unless there is a file
    file: FilePath | None = None
    direction: Annotated[Direction, AnyCase] = Direction.BOTH
    filter: str | None = None
    promiscuous: bool = False
    buffer: Size = 16 * MEBIBYTE
    backend: Annotated[Literal["auto", "ring", "scapy"], AnyCase] = "auto"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in _LIVE_ONLY:
            if self.file and name in self.model_fields_set:
                raise SettingError("this does not go with file. Remove one of the two", name)
        if self.promiscuous and self.interface == ANY:
            raise SettingError(f"this needs one interface, not {ANY}", "promiscuous")
        if not MEBIBYTE <= self.buffer <= 1024 * MEBIBYTE:
            raise SettingError("use a size from 1MiB to 1GiB", "buffer")
        return self


class Settings(Section):
    name: Name = Field(default_factory=lambda: as_name(socket.gethostname()) or "trafficsketch")
    listen: HostAndPort = Address("127.0.0.1", 10910)
    window: Annotated[Duration, AfterValidator(check_window)] = 10 * SECOND
    horizon: Duration = 60 * SECOND
    threshold: Share = 0.01
    series_limit: int = Field(default=250, ge=1, le=10_000)
    sketch: SketchSettings = Field(default_factory=SketchSettings)
    secret_file: FilePath | None = None
    points: dict[Name, PointSettings] = Field(default_factory=dict, max_length=MAX_POINTS)

    @property
    def whole_horizon(self) -> int:
        """The horizon, rounded up to whole windows."""
        return -(-self.horizon // self.window) * self.window

    @model_validator(mode="after")
    def _check(self) -> Self:
        window = format_duration(self.window)
        if self.horizon < self.window and "horizon" in self.model_fields_set:
            raise SettingError(f"this must be at least the window, {window}", "horizon")
        if self.horizon > MAX_HORIZON_WINDOWS * self.window:
            raise SettingError(f"use at most {MAX_HORIZON_WINDOWS} windows of {window}", "horizon")
        try:
            check_threshold(self.threshold, self.sketch.width)
        except ValueError as error:
            blamed = ("threshold",) if "threshold" in self.model_fields_set else ("sketch", "width")
            raise SettingError(str(error), *blamed) from None
        return self
