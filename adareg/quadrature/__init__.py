"""Integrals of data that is known only at points, in Lagrange spaces of any degree."""

from adareg.quadrature.composite import Quadrature, Values
from adareg.quadrature.entities import Entities, TaggedCellData
from adareg.quadrature.forms import BilinearForm, LinearForm, assemble, load, mass
from adareg.quadrature.point_rule import GivenPoints, PointRule, RegionNodes, region_edge
