"""What all nodes share: parameters, logging, diagnostics, and a main loop that ends cleanly."""

import logging
import os
import resource
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from dynamic_slam_ros.config import Config, read_settings
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.interrupts import deferred_interrupts
from dynamic_slam_ros.support.runtime import settle
from dynamic_slam_ros.support.settings import Spec
from dynamic_slam_ros.support.stopwatch import Stopwatch
from dynamic_slam_ros.transport.dds_profiles import hasten_discovery

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_EAGER = 6.0  # seconds after the start in which reports come often

# Parameters that wire a graph together; the launch files set them.
_WIRING = {
    "preset_file": "Settings of a camera driver, which `config_file` overrides.",
    "config_file": "Settings, which parameters of the same name override.",
    "camera_file": "A calibration to use instead of camera_info.",
    "recording": "What is being replayed, for the names of its images and for the report.",
    "out": "The output folder.",
    "session": "The same for all nodes of a launch, so that a restarted node knows its autosave.",
}


class SlamNode(Node):
    def __init__(self, name: str, **extra: tuple[Any, str]) -> None:
        """`extra` parameters have a default and a description."""
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        logging.getLogger(__name__.partition(".")[0]).addHandler(_RosLogHandler(self))
        self.options: dict[str, Any] = {}
        self.config = self._declare({**{key: ("", text) for key, text in _WIRING.items()}, **extra})
        self.out = Path(self.options["out"] or "~/.ros/dynamic_slam").expanduser()
        self.map_frame = self.config.frames.named(self.config.frames.map)
        self.counts: Counter[str] = Counter()
        self.stopwatch = Stopwatch()
        self.closers: list[Callable[[], None]] = []
        self._frames = 0
        self._last_report = time.monotonic(), 0, 0.0
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._started = time.monotonic()
        self._first_reports = self.every(0.1, self._report_once_heard)
        self.every(1.0, self.report)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """On a steady clock, which runs even if simulated time does not."""
        return self.create_timer(seconds, callback, clock=self._steady_clock)

    def frame_done(self) -> None:
        self._frames += 1

    def health(self) -> tuple[str, dict[str, str]]:
        """What is wrong, if anything, and further values for the diagnostics."""
        return "", {}

    def timings_ms(self) -> dict[str, float]:
        return self.stopwatch.milliseconds_per(self._frames)

    def finish(self) -> None:
        """Called once on the way out, while ROS still works."""

    def report(self) -> None:
        now = time.monotonic(), self._frames, sum(self.stopwatch.seconds.values())
        seconds, frames, busy = (new - old for new, old in zip(now, self._last_report, strict=True))
        self._last_report = now
        if not self._diagnostics.get_subscription_count():
            return
        trouble, more = self.health()
        values = {
            "rate_hz": f"{frames / seconds:.1f}",
            "latency_ms": f"{1000 * busy / max(frames, 1):.1f}",
            "dropped": str(self.counts["dropped"]),
            "peak_memory_mb": str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10),
            **{key: str(count) for key, count in self.counts.items()},
            **more,
        }
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if trouble else DiagnosticStatus.OK,
            name=self.get_fully_qualified_name(),
            message=trouble or "ok",
            hardware_id=self.options["session"],
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _report_once_heard(self) -> None:
        """The player waits for each node's first report."""
        if self._diagnostics.get_subscription_count():
            self.report()
        if time.monotonic() > self._started + _EAGER:
            self._first_reports.cancel()

    def _declare(self, wiring: dict[str, tuple[Any, str]]) -> Config:
        given = {
            key: parameter.value for key, parameter in self.get_parameters_by_prefix("").items()
        }
        own = {
            key: value
            for key, value in given.items()
            if key in wiring or ("." in key and not key.startswith("qos_overrides"))
        }
        for key in own:
            self.undeclare_parameter(key)
        for key, (default, text) in wiring.items():
            self.options[key] = type(default)(own.pop(key, default))
            self.declare_parameter(
                key, self.options[key], ParameterDescriptor(description=text, read_only=True), True
            )
        files = [
            read_settings(Path(self.options[key]))
            for key in ("preset_file", "config_file")
            if self.options[key]
        ]
        config = Config().updated(
            {key: value for values in (*files, own) for key, value in values.items()}
        )
        for key, value, spec in config.entries():
            value = (list(value) or [""]) if isinstance(value, tuple) else value
            self.declare_parameter(key, value, _descriptor(spec, value), True)
        return config


def run_node(create: Callable[[], SlamNode], niceness: int = 0) -> int:
    """Spin until SIGINT or SIGTERM. Returns 2 for bad settings, which a restart cannot cure.

    Nodes that the pose does not wait for take a `niceness`, and so give way to those that it does.
    """
    hasten_discovery()
    with deferred_interrupts() as interrupted:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = None
        try:
            node = create()
            os.nice(niceness)
            settle()
            executor = SingleThreadedExecutor()
            executor.add_node(node)
            node.report()
            while not interrupted.is_set():
                executor.spin_once(timeout_sec=0.2)
            node.finish()
        except InputError as error:
            print(f"dynamic-slam: {error}", file=sys.stderr)
            return 2
        finally:
            if node is not None:
                for close in node.closers:
                    close()
                node.destroy_node()
            rclpy.shutdown()
    return 0


def _descriptor(spec: Spec, value: Any) -> ParameterDescriptor:
    unit = f" [{spec.unit}]" if spec.unit else ""
    descriptor = ParameterDescriptor(
        description=spec.meaning + unit,
        additional_constraints=", ".join(spec.choices),
        read_only=True,
    )
    if spec.limits and isinstance(value, float):
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(spec.limits[0]), to_value=float(spec.limits[1]))
        ]
    elif spec.limits:
        descriptor.integer_range = [
            IntegerRange(from_value=int(spec.limits[0]), to_value=int(spec.limits[1]))
        ]
    return descriptor


class _RosLogHandler(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())
