from .delta import delta_icsd as delta_icsd
from .kernel.estimator import kernel_csd as kernel_csd
from .operator import Operator as Operator
from .spline import spline_icsd as spline_icsd
from .standard import standard_csd as standard_csd
from .step import step_icsd as step_icsd
from .wave.estimator import wave_csd as wave_csd
from .wave.fit import WaveFit as WaveFit
