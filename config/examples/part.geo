// A hot plate in section, in metres: steel on an insulating base, with a heater and a cooling bore.
//     gmsh -2 part.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.12, 0.015};
Rectangle(2) = {0, 0.015, 0, 0.12, 0.009};
Rectangle(3) = {0, 0.024, 0, 0.12, 0.02};
Rectangle(4) = {0, 0.044, 0, 0.12, 0.006};
Disk(5) = {0.085, 0.034, 0, 0.006};
BooleanDifference(6) = {Surface{3}; Delete;}{Surface{5}; Delete;};
BooleanFragments{Surface{1, 2, 4, 6}; Delete;}{}

e = 1e-4;
bore() = Curve In BoundingBox{0.07, 0.025, -e, 0.1, 0.043, e};
outside() = Abs(CombinedBoundary{Surface{:};});
outside() -= bore();
Physical Surface("base") = {1};
Physical Surface("heater") = {2};
Physical Surface("steel") = {2, 4, 6};
Physical Curve("water") = bore();
Physical Curve("air") = outside();
Mesh.MeshSizeMax = 0.006;
Mesh.MeshSizeFromCurvature = 20;
