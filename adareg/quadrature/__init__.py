"""Integrals of data that is known only at points, in Lagrange spaces of any degree."""

from adareg.quadrature.composite import Quadrature, Values
from adareg.quadrature.entities import Entities
from adareg.quadrature.forms import BilinearForm, LinearForm, assemble, load, mass
from adareg.quadrature.point_rule import GivenPoints, PointRule
from adareg.quadrature.regions import RegionNodes, region_edge
from adareg.quadrature.tags import TaggedCellData
